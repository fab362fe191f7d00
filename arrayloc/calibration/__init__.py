"""Measuring how channels and sensors differ from the ideal, and correcting for it."""
