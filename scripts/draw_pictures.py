"""Draws the manual's pictures into docs/pictures, from simulated data.

`python scripts/draw_pictures.py` draws them all, and `... heat tracking` only those named.
"""

import io
import sys
from pathlib import Path

import matplotlib
from manual import control_pictures, light_pictures
from PIL import Image

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"
PICTURES = light_pictures.PICTURES | control_pictures.PICTURES
STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "image.cmap": "inferno",
    "figure.constrained_layout.use": True,
}


def main(names: list[str]) -> None:
    """Draw each picture, and store it with a palette, which makes the file a third of the size."""
    if unknown := set(names) - set(PICTURES):
        sys.exit(f"There is no picture {min(unknown)}; there are {', '.join(PICTURES)}.")
    for name in names or PICTURES:
        drawn = io.BytesIO()
        with matplotlib.rc_context(STYLE):
            PICTURES[name]().savefig(drawn, dpi=100, bbox_inches="tight")
        image = Image.open(drawn).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        image.save(FOLDER / f"{name}.png", optimize=True)
        print(FOLDER / f"{name}.png")


if __name__ == "__main__":
    main(sys.argv[1:])
