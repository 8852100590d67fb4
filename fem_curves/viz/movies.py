"""Captions a sequence of PIL images, and writes it as a GIF or, through ffmpeg, as an MP4."""

import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib import font_manager
from PIL import Image, ImageColor, ImageDraw, ImageFont

from fem_curves.errors import InputError
from fem_curves.viz.style import FILL

FRAMES_A_SECOND = 12
_CAPTION_HEIGHT = 32
# The sizes of a GIF's palette, for a shaded picture and for a line drawing. A line drawing needs
# few colours, and more would only make its file larger.
_COLOURS, _COLOURS_OF_A_DRAWING = 224, 32


def captioned(images: Iterable[Image.Image], captions: Iterable[str]) -> list[Image.Image]:
    """Return copies of the images, each with its caption in a white strip along the top."""
    font, pictures = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), 16), []
    for image, caption in zip(images, captions, strict=True):
        picture = Image.new("RGB", (image.width, image.height + _CAPTION_HEIGHT), "white")
        picture.paste(image, (0, _CAPTION_HEIGHT))
        ImageDraw.Draw(picture).text((12, 8), caption, fill="black", font=font)
        pictures.append(picture)
    return pictures


def write_gif(path: Path, pictures: list[Image.Image]) -> None:
    """Write a looping GIF that pauses on its first and last frames."""
    palette = _palette(pictures)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures)
    milliseconds = [600, *[1000 // FRAMES_A_SECOND] * len(rest)]
    milliseconds[-1] = 1200
    duration = milliseconds if rest else 1200
    first.save(path, save_all=True, append_images=rest, duration=duration, loop=0, optimize=False)


def _palette(pictures: list[Image.Image]) -> Image.Image:
    """Choose one palette for all the frames, and return an image that carries it.

    A palette for each frame would take longer to choose than the frame takes to draw, and the
    colours would flicker.
    """
    size = (pictures[0].width // 3, pictures[0].height // 3)
    samples = [each.resize(size, Image.Resampling.NEAREST) for each in pictures[::-2]]
    pixels = np.vstack([np.asarray(each) for each in samples])
    # Leave nearly white pixels out of the palette. Pillow matches colours only roughly, and would
    # use one of them for the white background.
    non_white = pixels[np.minimum(np.minimum(pixels[..., 0], pixels[..., 1]), pixels[..., 2]) < 244]
    non_white = np.vstack((non_white[:: len(non_white) // 15_000 + 1], np.zeros((1, 3), np.uint8)))
    count = (
        _COLOURS if len(np.unique(non_white @ [65536, 256, 1])) > 1000 else _COLOURS_OF_A_DRAWING
    )
    chosen = Image.fromarray(non_white[None]).quantize(count - 2, Image.Quantize.MAXCOVERAGE)
    chosen.putpalette([255, 255, 255, *ImageColor.getrgb(FILL), *(chosen.getpalette() or [])])
    return chosen


def find_ffmpeg() -> str:
    """Return the path of ffmpeg, or raise `InputError` if it is not on the PATH."""
    if (ffmpeg := shutil.which("ffmpeg")) is None:
        raise InputError("MP4 needs ffmpeg on the PATH (apt install ffmpeg). GIF needs nothing.")
    return ffmpeg


def write_mp4(path: Path, frames: list[Image.Image]) -> None:
    """Encode RGB images with ffmpeg. Their width and height must be even."""
    source = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", "{}x{}".format(*frames[0].size)]
    command = [find_ffmpeg(), "-y", "-v", "error", *source, "-r", str(FRAMES_A_SECOND), "-i", "-"]
    encoder = subprocess.run(
        [*command, "-pix_fmt", "yuv420p", f"file:{path}"],
        input=b"".join(frame.tobytes() for frame in frames),
        capture_output=True,
    )
    if encoder.returncode:
        raise OSError(f"ffmpeg failed: {encoder.stderr.decode(errors='replace').strip()}")
