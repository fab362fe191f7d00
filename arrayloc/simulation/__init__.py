"""Made-up recordings whose truth is known."""
