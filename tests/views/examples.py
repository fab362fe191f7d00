import numpy as np

from arrayloc.results.result import Ambiguity, Source
from arrayloc.views.records import Provenance

BAND_ONLY = Source(-3.6e6, 1.8e6, -20.0, 25.0)
LOCATED = Source(
    np.float64(433.92e6),
    25e3,
    np.float32(-31.5),
    12.0,
    azimuth=30.0,
    elevation=0.0,
    azimuth_std=0.25,
    plane_wave_fit=0.97,
    ambiguities=(Ambiguity("mirror", 330.0, 0.0),),
)
UNSURE = Source(434e6, 1e5, -40.0, np.inf, 200.0, 35.0, np.inf, 4.0, np.nan)
ORIGIN = Provenance("=capture.h5", {"band": (1.0, 2.0), "n_sources": None})
