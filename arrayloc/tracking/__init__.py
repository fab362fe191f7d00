"""Recordings of any length: searched window by window, and the sources linked into tracks."""
