"""The `arrayloc` command. Its modules import NumPy and the like only when a command runs."""
