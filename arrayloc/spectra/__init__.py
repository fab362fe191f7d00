"""Spectra and Slepian kernels. Knows nothing of arrays or recordings."""
