"""One module a command, each holding a Typer function of its own name."""
