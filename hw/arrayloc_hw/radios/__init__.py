"""Live samples: one interface over SoapySDR radios, the KrakenSDR and replayed recordings."""
