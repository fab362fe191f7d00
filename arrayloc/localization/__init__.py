"""`localize`: checks the input, runs the stages and builds the result."""
