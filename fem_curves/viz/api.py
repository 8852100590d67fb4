"""The public functions that draw a run: snapshots, histories, animations and a window.

Each takes a `Result` or a `Pieces`. Only `show` needs a display, and no figure goes through pyplot.
"""

import math
import shutil
import subprocess
import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from PIL import Image, ImageColor, ImageDraw, ImageFont

from fem_curves.errors import InputError, one_of
from fem_curves.run.outcomes import SUCCESSFUL
from fem_curves.run.result import Run
from fem_curves.viz import flat, opengl, page, plots
from fem_curves.viz.flat import Images, Overlay, Panels, pixels
from fem_curves.viz.moments import by_change, checked_run, snapshots
from fem_curves.viz.plots import default_names
from fem_curves.viz.style import FILL, Destination, figure_for, literal, writing
from fem_curves.viz.view import View

# --------------------------------------------------------------------------------------------------
# Captions a sequence of PIL images, and writes it as a GIF or, through ffmpeg, as an MP4.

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


# --------------------------------------------------------------------------------------------------
# The public functions that draw a run: snapshots, histories, animations and a window.


def plot_snapshots(
    result: Run,
    path: Destination = None,
    *,
    times: Sequence[float] | None = None,
    nodes: bool = False,
    renderer: str = "pyvista",
    colour: str | None = None,
) -> Figure:
    """Draw the curve at several times, in separate panels that share one scale.

    The first contact or singularity is ringed and magnified. A shape that is more than 25 times as
    long as it is high has its heights stretched, and a close-up at true scale beside each panel.

    Args:
        result: The run, as a `Result` or `Pieces`.
        path: A PNG, PDF or SVG file to save the figure to. By default nothing is saved.
        times: The times to show. For a `Result`, each is rounded to the nearest saved frame.
            By default these are the start, the end and the run's `save_at` times, if it has
            at most 12. Otherwise they are about six times between which the curve changes by
            equal amounts.
        nodes: Whether to mark the nodes.
        renderer: How to draw a curve in space: "pyvista" for shaded tubes, or "matplotlib" for
            vector graphics. Without OpenGL, Matplotlib is used, with a warning.
        colour: What to colour the curve by: the name of a field, or "curvature". By default a
            curve in space is coloured by curvature, and a plane curve is not coloured.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If `result` is not a run, a time lies outside the run, the renderer, colour
            or type of file is unknown, or the file cannot be written.

    Example:
        >>> import fem_curves as fc
        >>> result = fc.evolve(fc.shapes.ellipse(nodes=32), fc.CurveDiffusion(), 1, save_at=[0.1])
        >>> figure = fc.plot_snapshots(result, "snapshots.png")
        >>> [axes.get_title() for axes in figure.axes]
        ['𝑡 = 0', '𝑡 = 0.1', '𝑡 = 1']
    """
    moments = snapshots(result, times)
    view = View.of(result, moments, colour)
    panels = Panels(view, moments, nodes, _pyvista_renderer(renderer, view))
    with figure_for(path, *panels.size) as figure:
        panels.draw(figure)
        _add_notes(figure, result, view.note + ", but not on the right" * (view.stretch > 1))
    return figure


def plot_overlay(
    result: Run,
    path: Destination = None,
    *,
    times: Sequence[float] | None = None,
    nodes: bool = False,
    wulff: Any = None,
) -> Figure:
    """Draw a plane curve at several times on one pair of axes, with a colour for each time.

    Args:
        result: The run, as a `Result` or `Pieces`.
        path: A PNG, PDF or SVG file to save the figure to. By default nothing is saved.
        times: The times to show, with the same default as in `plot_snapshots`.
        nodes: Whether to mark the nodes.
        wulff: An anisotropic flow. Its Wulff shape is drawn over each curve of the last time,
            with that curve's area and centroid.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If `result` is not a run of a plane curve, a time lies outside the run, the
            type of file is unknown, or the file cannot be written. Also if `wulff` is not an
            anisotropic flow, or is given for an open curve.

    Example:
        >>> import fem_curves as fc
        >>> result = fc.evolve(fc.shapes.ellipse(nodes=32), fc.CurveDiffusion(), 1)
        >>> figure = fc.plot_overlay(result, "overlay.png", times=[0, 1])
        >>> len(figure.axes[0].lines)
        2
    """
    moments = snapshots(result, times)
    if not (view := View.of(result, moments, with_solid=False)).is_planar:
        raise InputError("An overlay is for plane curves. Use plot_snapshots.")
    overlay = Overlay(view, moments, nodes, wulff)
    with figure_for(path, *overlay.size, layout=overlay.layout) as figure:
        overlay.draw(figure)
        _add_notes(figure, result, view.note)
    return figure


def plot_history(
    result: Run, path: Destination = None, *, names: Sequence[str] | None = None
) -> Figure:
    """Plot a run's diagnostics against time, in one panel each.

    The greatest curvature K∞ is plotted as 1/K∞, which tends to zero at a singularity. The time
    axis is logarithmic if the energy changes mostly at the start.

    Args:
        result: The run, as a `Result` or `Pieces`.
        path: A PNG, PDF or SVG file to save the figure to. By default nothing is saved.
        names: Keys of `Result.diagnostics`, or of `Pieces.totals`. The default for a curve is
            its energy, length, mesh ratio, 1/K∞ and the flow's own diagnostics. A surface of
            revolution shows all but its length and mesh ratio, and `Pieces` all its totals.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If `result` is not a run, a name or the type of file is unknown, or the file
            cannot be written.

    Example:
        >>> import fem_curves as fc
        >>> result = fc.evolve(fc.shapes.ellipse(nodes=32), fc.CurveDiffusion(), 1)
        >>> figure = fc.plot_history(result, "history.png", names=["length", "area"])
        >>> [axes.get_title() for axes in figure.axes]
        ['length |Γ|', 'area']
    """
    known = checked_run(result).diagnostics
    chosen = [one_of("diagnostic", name, known) for name in names or []]
    chosen = chosen or default_names(result)
    # These axes include zero. Where an area or a volume is plotted by default, the point is to
    # see whether it is conserved, and a magnified axis would show only a tiny drift.
    from_zero = {"pieces", "area", "volume"} & set(default_names(result))
    columns = len(chosen) if len(chosen) <= 4 else 3
    rows = math.ceil(len(chosen) / columns)
    with figure_for(path, 3.1 * columns, 2.6 * rows) as figure:
        for k, name in enumerate(chosen):
            plots.draw(figure.add_subplot(rows, columns, k + 1), result, name, name in from_zero)
        _add_notes(figure, result, "")
    return figure


def animate(
    result: Run,
    path: str | PathLike[str],
    *,
    nodes: bool = False,
    renderer: str = "pyvista",
    colour: str | None = None,
) -> None:
    """Write an animation of a run: a GIF, an MP4, or an HTML page with a player.

    The frames are spaced so that the curve changes by equal amounts between them, and are not
    evenly spaced in time. A GIF or MP4 has up to 80 frames, and a page up to 240.

    Args:
        result: The run, as a `Result` or `Pieces`.
        path: The file to write. Its suffix is `.gif`, `.mp4` or `.html`.
        nodes: Whether to mark the nodes.
        renderer: "pyvista" or "matplotlib", as in `plot_snapshots`. A page ignores it.
        colour: The name of a field, or "curvature", as in `plot_snapshots`.

    Raises:
        InputError: If `result` is not a run, the renderer, colour or type of file is unknown,
            the file cannot be written, or an MP4 is asked for and ffmpeg is not on the PATH.

    Example:
        >>> import fem_curves as fc
        >>> result = fc.evolve(fc.shapes.ellipse(nodes=32), fc.CurveDiffusion(), 1)
        >>> fc.animate(result, "ellipse.html")
    """
    with writing(path, (".gif", ".mp4", ".html")) as scratch:
        if (suffix := Path(path).suffix.lower()) == ".html":
            title = (
                Path(path).absolute().parent.name
                if Path(path).stem == "player"
                else Path(path).stem
            )
            scratch.write_text(page.html(result, title, nodes, colour), "utf-8")
            return
        moments = by_change(result, 80)
        view = View.of(result, moments, colour)
        size = pixels(view, 960 if view.is_long else 480)
        images = (_pyvista_renderer(renderer, view) or flat.images)(view, moments, size, nodes)
        note = view.note if view.is_long else "(principal axes)" * (len(view.origin) > 3)
        captions = [f"t = {moment.t:.4g}   {note}" for moment in moments]
        write = write_gif if suffix == ".gif" else write_mp4
        write(scratch, captioned(images, captions))


def show(result: Run, *, nodes: bool = False) -> None:
    """Open an interactive PyVista window with a time slider, and wait until it is closed.

    Args:
        result: The run, as a `Result` or `Pieces`.
        nodes: Whether to mark the nodes.

    Raises:
        InputError: If there is no display with OpenGL, or `result` is not a run.
    """
    if not (opengl.has_display() and opengl.can_render()):
        raise InputError(
            "A window needs a display with OpenGL. Open the run folder's player.html in a browser, "
            'or write one by fc.animate(result, "run.html").'
        )
    from fem_curves.viz.scenes import window

    window(checked_run(result), nodes).show(title="fem_curves")


def _pyvista_renderer(renderer: str, view: View) -> Images | None:
    """Return PyVista's `scenes.images`, or None if Matplotlib is to draw the curves."""
    if one_of("renderer", renderer, ("pyvista", "matplotlib")) == "matplotlib" or view.is_planar:
        return None
    with ThreadPoolExecutor() as background:  # The test takes as long as importing PyVista.
        can_render = background.submit(opengl.can_render)
        from fem_curves.viz import scenes
    if not can_render.result():
        message = f"OpenGL is missing, so Matplotlib draws instead. {opengl.HOW_TO_GET_OPENGL}"
        warnings.warn(message, stacklevel=3)
        return None
    return scenes.images


def _add_notes(figure: Figure, result: Run, view_note: str) -> None:
    """Write the view's note under the figure, and the reason if the run ended early."""
    ending = "" if result.status in SUCCESSFUL else literal(f"{result.status}: {result.message}")
    if notes := [note for note in (view_note, ending) if note]:
        figure.supxlabel("\n".join(notes), fontsize=8, color="0.3", wrap=True)
