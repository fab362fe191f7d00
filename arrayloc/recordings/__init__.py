"""What users hand in: samples or measurements, from memory or from files."""
