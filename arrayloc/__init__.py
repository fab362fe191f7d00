"""Find the broadband sources in a recording: how many, their bands, their directions.

The names in ``__all__`` are the public interface. Submodules may change in any release.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
