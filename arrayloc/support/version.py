"""The installed version."""


def version() -> str:
    """Return the version of arrayloc, such as ``0.1.0``."""
    from importlib import metadata  # slow to import, and most runs never ask

    return metadata.version("arrayloc")
