"""Writes pictures as a GIF or an MP4."""

import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont

from fem_curves.errors import InputError

FRAMES_A_SECOND = 12
_CAPTION_HEIGHT = 32


def captioned(pixels: Any, caption: str) -> Image.Image:
    picture = Image.new("RGB", (pixels.shape[1], pixels.shape[0] + _CAPTION_HEIGHT), "white")
    picture.paste(Image.fromarray(pixels), (0, _CAPTION_HEIGHT))
    font = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), 16)
    ImageDraw.Draw(picture).text((12, 8), caption, fill="black", font=font)
    return picture


def write_gif(path: Path, pictures: Iterable[Image.Image]) -> None:
    first, *rest = (picture.quantize(128, Image.Quantize.MAXCOVERAGE) for picture in pictures)
    pauses = [600, *[1000 // FRAMES_A_SECOND] * len(rest)]
    pauses[-1] = 1200
    first.save(path, save_all=True, append_images=rest, duration=pauses if rest else 1200, loop=0)


def find_ffmpeg() -> str:
    if (ffmpeg := shutil.which("ffmpeg")) is None:
        raise InputError("MP4 needs ffmpeg on the PATH (apt install ffmpeg). GIF needs nothing.")
    return ffmpeg


def write_mp4(path: Path, pictures: Iterable[Image.Image]) -> None:
    frames = list(pictures)
    source = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", "{}x{}".format(*frames[0].size)]
    command = [find_ffmpeg(), "-y", "-v", "error", *source, "-r", str(FRAMES_A_SECOND), "-i", "-"]
    encoder = subprocess.run(
        [*command, "-pix_fmt", "yuv420p", f"file:{path}"],
        input=b"".join(frame.tobytes() for frame in frames),
        capture_output=True,
    )
    if encoder.returncode:
        raise OSError(f"ffmpeg failed: {encoder.stderr.decode(errors='replace').strip()}")
