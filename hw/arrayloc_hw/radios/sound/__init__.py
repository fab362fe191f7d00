"""Microphone arrays and other sound inputs, through PortAudio."""
