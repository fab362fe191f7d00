"""What users get back: sources, artefacts and diagnostics."""
