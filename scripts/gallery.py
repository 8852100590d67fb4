"""Redraws the pictures of docs/gallery.md: `make gallery`."""

import tempfile
from pathlib import Path

from PIL import Image

from fem_curves.cli.main import main
from fem_curves.studies.experiments import EXPERIMENTS

IMAGES = Path(__file__).parent.parent / "docs/images"


def keep(picture: Path, name: str) -> None:
    """A palette makes the files a third of the size."""
    Image.open(picture).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(
        IMAGES / f"{name}.png", optimize=True
    )


IMAGES.mkdir(exist_ok=True)
with tempfile.TemporaryDirectory() as scratch:
    if status := main(["demo", "all", "--out", scratch]):
        raise SystemExit(status)
    for name in EXPERIMENTS:
        keep(Path(scratch, name, "snapshots.png"), name)
        keep(Path(scratch, name, "history.png"), f"{name}-history")
    keep(Path(scratch, "tube/overlay.png"), "tube-overlay")
    (IMAGES / "rings.gif").write_bytes(Path(scratch, "rings/animation.gif").read_bytes())
