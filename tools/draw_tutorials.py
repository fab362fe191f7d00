"""Run the tutorials' commands, and put the pictures that they make into docs/figures."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from PIL import Image

from tests.test_manual import ROOT, examples

_COLOURS = 128

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for folder in ("data", "hw/virtual_radio"):
            shutil.copytree(ROOT / folder, Path(scratch, folder))
        for page in sorted(ROOT.glob("docs/tutorial-*.md")):
            commands = "".join(code for _, code in examples(page))
            subprocess.run(["bash", "-euc", commands], cwd=scratch, check=True)
            picture = Image.open(Path(scratch, f"{page.stem}.png")).convert("RGB")
            small = picture.quantize(_COLOURS, Image.Quantize.FASTOCTREE)
            small.save(ROOT / "docs/figures" / f"{page.stem}.png", optimize=True)
