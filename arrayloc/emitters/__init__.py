"""From the fitted components to emitters: their bands, bearings and waveforms."""
