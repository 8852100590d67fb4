"""Redraws the pictures of the manual: `make gallery`."""

import tempfile
from pathlib import Path

from PIL import Image

import fem_curves as fc
from fem_curves.apps.demos import EXPERIMENTS
from fem_curves.apps.main import main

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
    for name in ("wire", "sintering", "grains", "polycrystalline-film"):
        main(["demo", name, "--out", f"{scratch}/{name}", "--animation", "none"])
        keep(Path(scratch, name, "snapshots.png"), name)
    settings = {"ends": fc.Sliding(135), "mesh": fc.Adaptive(), "stop": fc.SelfContact()}
    film = fc.evolve(fc.shapes.film(1000, 1), fc.CurveDiffusion(), **settings)
    fc.plot_snapshots(film, Path(scratch, "film.png"))
    keep(Path(scratch, "film.png"), "long-film")
    (IMAGES / "rings.gif").write_bytes(Path(scratch, "rings/animation.gif").read_bytes())
