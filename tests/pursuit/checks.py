import numpy as np

from tests import scenes


def match(result, bands, *, degrees=None, width=None):
    """Assert that the sources are `bands`, one to one; return them in the bands' order."""
    assert len(result.sources) == len(bands), result
    matched = []
    for band in bands:
        near = [
            source
            for source in result.sources
            if abs(source.frequency - band.frequency) <= band.bandwidth / 4
            and (degrees is None or scenes.apart(source.azimuth, band.azimuth) <= degrees)
            and (width is None or abs(source.bandwidth / band.bandwidth - 1) <= width)
        ]
        assert len(near) == 1, (band, result)
        matched += near
    return matched


def fidelity_db(estimate, truth):
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(estimate - truth))


def codes(result):
    return [each.code for each in result.diagnostics]


def warned(result, words):
    return any(words in warning for warning in result.warnings)
