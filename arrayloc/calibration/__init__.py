"""Measuring how channels and sensors differ from the ideal."""
