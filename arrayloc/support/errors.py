"""The exceptions that arrayloc raises, shared with the input and output package."""

from arrayloc_hw.errors import ArraylocError, DeviceError, InputError

__all__ = ["ArraylocError", "DeviceError", "InputError"]
