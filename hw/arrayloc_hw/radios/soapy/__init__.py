"""Radios through the SoapySDR library, by its C API."""
