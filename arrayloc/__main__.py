"""Lets ``python -m arrayloc`` stand for the `arrayloc` command."""

from arrayloc.cli.app import main

if __name__ == "__main__":
    main()
