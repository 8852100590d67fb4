"""PyVista scenes: shaded tubes for space curves, flat lines for plane ones."""

from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
import pyvista

from fem_curves.runs.result import Result
from fem_curves.viz.style import ACCENT, CURVATURE_COLOURS, INK, SUBSTRATE
from fem_curves.viz.view import Drawn, View

# More points than a picture has pixels along a curve add only time.
_MOST_POINTS = 8192


def images(view: View, frames: list[int], size: tuple[int, int], nodes: bool) -> Iterator[Any]:
    """An RGB array of `size` pixels, width first, for each frame."""
    # Drawn at twice the size and averaged: VTK's own antialiasing depends on the driver.
    plotter = pyvista.Plotter(off_screen=True, window_size=[2 * size[0], 2 * size[1]])
    try:
        plotter.disable_anti_aliasing()
        for frame in frames:
            _draw(plotter, view, view.frame(frame), nodes)
            _aim(plotter, view)
            plotter.render()
            large = plotter.screenshot(return_img=True)[..., :3].astype(np.uint16)
            total = large[::2, ::2] + large[1::2, ::2] + large[::2, 1::2] + large[1::2, 1::2]
            yield (total // 4).astype(np.uint8)
    finally:
        plotter.close()


def window(result: Result, nodes: bool, off_screen: bool = False) -> Any:
    """A plotter with a slider that moves through the frames."""
    last = len(result.times) - 1
    view, plotter = View(result, list(range(last + 1))), pyvista.Plotter(off_screen=off_screen)

    def go_to(position: float) -> None:
        frame = round(position)
        _draw(plotter, view, view.frame(frame), nodes)
        note = "   (on three principal axes)" if view.note else ""
        plotter.add_text(f"t = {result.times[frame]:.6g}{note}", name="time", font_size=12)

    slider = plotter.add_slider_widget(
        go_to,
        (0, max(last, 0.4)),
        value=0,
        title="time",
        pointa=(0.1, 0.07),
        pointb=(0.9, 0.07),
        interaction_event="always",
        style="modern",
    )
    slider.GetRepresentation().ShowSliderLabelOff()
    _aim(plotter, view)
    plotter.camera.parallel_scale = 1.35 * max(view.half[1], 0.75 * view.half[0])
    return plotter


def _draw(plotter: Any, view: View, drawn: Drawn, nodes: bool) -> None:
    """Replace the curve in the scene."""
    stride = -(-len(drawn.line) // _MOST_POINTS)
    # A tube is cut where it starts, so it runs on past its start to hide the seam.
    last = len(drawn.line) - 1
    ring = np.append(
        np.arange(0, last, stride), [last, stride, 2 * stride] if view.closed else last
    )
    line = pyvista.MultipleLines(drawn.line[ring])
    radius = 0.0065 if not view.colour else 0.018
    shared = {"reset_camera": False, "render": False, "lighting": not view.flat}
    if not view.colour:
        style: dict[str, Any] = {"color": INK}
    else:
        shades = matplotlib.colormaps[CURVATURE_COLOURS](view.colours(drawn.shades[ring]))
        line["colour"] = (255 * shades[:, :3]).astype(np.uint8)
        style = {"scalars": "colour", "rgb": True, "ambient": 0.25, "specular": 0.4}
    tube = line.tube(radius=radius * (0.6 if nodes else 1), n_sides=6 if view.flat else 16)
    plotter.add_mesh(tube, name="curve", specular_power=25, **style, **shared)
    for k, ends in enumerate(view.substrates):
        ground = pyvista.Line(*(ends - [0, 0, 0.1])).tube(radius=0.008, n_sides=6)
        plotter.add_mesh(ground, name=f"substrate {k}", color=SUBSTRATE, **shared)
    for k in () if view.closed else (0, -1):
        end = pyvista.Sphere(radius=radius + 0.014, center=drawn.nodes[k])
        plotter.add_mesh(end, name=f"end {k}", color=ACCENT, **shared)
    if nodes:
        ball = pyvista.Sphere(radius=0.012 if view.flat else 0.019, theta_resolution=12)
        balls = pyvista.PolyData(drawn.nodes[::stride]).glyph(geom=ball, scale=False, orient=False)
        plotter.add_mesh(balls, name="nodes", color=ACCENT, **shared)


def _aim(plotter: Any, view: View) -> None:
    plotter.set_background("white")
    plotter.camera_position = [(0, 0, 100), (0, 0, 0), (0, 1, 0)]
    plotter.camera.enable_parallel_projection()
    plotter.camera.parallel_scale = view.half[1]
    plotter.camera.clipping_range = (1, 200)
