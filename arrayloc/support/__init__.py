"""What every other package leans on: errors, types, units, text files, compiling and threads."""
