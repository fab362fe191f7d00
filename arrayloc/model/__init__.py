"""The statistical model: snapshots, noise, components, and the likelihood that joins them."""
