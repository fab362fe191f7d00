"""Spectral lines: the narrowband methods that the paper measures itself against.

They suit tones. For anything wider than a DFT bin, use `arrayloc.localize`.
"""

from arrayloc.lines.finding import Lines, find

__all__ = ["Lines", "find"]
