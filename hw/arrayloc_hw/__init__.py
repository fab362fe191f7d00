"""Samples in and out: files and radios. Knows nothing of the analysis."""
