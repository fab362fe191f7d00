"""Sensor arrays: their geometry, and what they hear from each direction."""
