"""Live samples in Python."""
