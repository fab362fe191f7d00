"""What a calibration holds, its file, and how it corrects a recording."""
