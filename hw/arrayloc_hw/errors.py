"""The exceptions of both packages. Each message names the cause and the remedy."""


class ArraylocError(Exception):
    """Any failure that the user can correct; the command prints it without a traceback."""


class InputError(ArraylocError, ValueError):
    """A bad argument, file or recording."""


class DeviceError(ArraylocError):
    """A radio that cannot be found, set up or read."""
