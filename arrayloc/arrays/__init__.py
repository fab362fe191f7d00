"""Sensor arrays: their geometry, and their steering vectors."""
