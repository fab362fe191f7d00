"""The exceptions of both packages. Each message names the cause and the remedy."""


class ArraylocError(Exception):
    """Any failure that the user can correct; the command prints it without a traceback.

    Examples
    --------
    >>> import arrayloc
    >>> try:
    ...     arrayloc.read("missing.h5")
    ... except arrayloc.ArraylocError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(ArraylocError, ValueError):
    """A bad argument, file or recording.

    Examples
    --------
    >>> import arrayloc
    >>> try:
    ...     arrayloc.load_array("uca:five")
    ... except arrayloc.InputError as error:
    ...     print(type(error).__name__)
    InputError
    """


class DeviceError(ArraylocError):
    """A radio that cannot be found, set up or read.

    Examples
    --------
    >>> from arrayloc import ArraylocError, DeviceError
    >>> try:
    ...     raise DeviceError("the radio was unplugged")
    ... except ArraylocError as error:
    ...     print(error)
    the radio was unplugged
    """
