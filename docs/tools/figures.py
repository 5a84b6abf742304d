"""Draws the manual's pictures into docs/images/: python figures.py [NAME ...]

A name is "chip", "tutorial", or part of the path of a script in examples/.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from chip_picture import draw
from pages import follow
from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
SCRIPTS = [ROOT / "examples" / "demo.py", *sorted(ROOT.glob("examples/*/*.py"))]


def is_wanted(name):
    return len(sys.argv) == 1 or any(part in name for part in sys.argv[1:])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        if is_wanted("chip"):
            draw().savefig("chip.png", dpi=110)
        if is_wanted("tutorial"):
            follow(ROOT / "docs" / "tutorial.md")
        for script in SCRIPTS:
            if is_wanted(str(script.relative_to(ROOT))) and "savefig" in script.read_text("utf-8"):
                subprocess.run([sys.executable, script], check=True)
        for picture in Path().rglob("*.png"):  # a palette makes the files a third as large
            small = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
            small.save(ROOT / "docs" / "images" / picture.name, optimize=True)
