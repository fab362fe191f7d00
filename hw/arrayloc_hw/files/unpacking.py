"""A file compressed whole, unpacked so that any reader can open it."""

import importlib
import re
import shutil
import weakref
from pathlib import Path

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.variables import MOST_COMPRESSION

_STEP_BYTES = 2**16
# Silence packs without limit in bzip2 and xz, so this much is allowed of the smallest file.
_ALWAYS_ALLOWED_BYTES = 2**26


class Unpacked:
    """A temporary copy, which is deleted with this object.

    Parameters
    ----------
    module
        ``gzip``, ``bz2`` or ``lzma``.

    Attributes
    ----------
    path
        The copy. It has the name of the original, less ``.gz`` or the like.
    """

    def __init__(self, packed: Path, module: str, *, salvage: bool) -> None:
        import tempfile

        folder = Path(tempfile.mkdtemp(prefix="arrayloc-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.path = folder / re.sub(r"(?i)(?<=[^.])\.(gz|gzip|bz2|xz)$", "", packed.name)
        self.notes: tuple[str, ...] = ()
        try:
            self._fill(packed, module)
        except EOFError:
            if not salvage:
                raise InputError(
                    "it is compressed and truncated; copy it again, or give "
                    f"{option('salvage', True)} to read what is there"
                ) from None
            self.notes = ("It is truncated; unpacked as much as is there.",)

    def _fill(self, packed: Path, module: str) -> None:
        most = max(MOST_COMPRESSION * packed.stat().st_size, _ALWAYS_ALLOWED_BYTES)
        most = min(most, shutil.disk_usage(self.path.parent).free // 2)
        with importlib.import_module(module).open(packed) as source, self.path.open("wb") as copy:
            while copy.tell() <= most:
                if not copy.write(source.read1(_STEP_BYTES)):
                    return
        raise InputError(
            f"it unpacks to over {most >> 20} MiB, too much for a temporary copy; unpack it first"
        )
