"""Draws with PyVista: curves in space as shaded tubes, and any run in an interactive window.

The geometry is first put into the coordinates of a `View`, so the camera starts on the third axis
and looks at the origin. Check `opengl.can_render` before rendering, because VTK crashes without
OpenGL.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyvista
from PIL import Image
from vtkmodules.vtkCommonCore import vtkUnsignedCharArray

from fem_curves.geometry.mesh import Array
from fem_curves.run.result import Run
from fem_curves.viz.moments import Moment, by_change
from fem_curves.viz.style import ACCENT, INK, SOLID, SUBSTRATE, SUBSTRATE_SURFACE, to_rgba
from fem_curves.viz.view import ProjectedStrand, View, triangles

# The most points along a tube. More could not be seen, and would only take time.
_MOST_POINTS = 8192
# The most positions of the window's slider.
_MOST_MOMENTS = 2000


def images(view: View, moments: list[Moment], size: tuple[int, int], nodes: bool) -> Iterator[Any]:
    """Yield a PIL image for each moment. `size` is (width, height) in pixels."""
    # Render at twice the size and average, because VTK's own antialiasing depends on the driver.
    width, height = 2 * size[0], 2 * size[1]
    plotter = pyvista.Plotter(off_screen=True, window_size=[width, height])
    try:
        plotter.disable_anti_aliasing()
        scene, pixels = _Scene(plotter, view, nodes), vtkUnsignedCharArray()
        for moment in moments:
            scene.show(moment)
            plotter.render_window.Render()
            # `screenshot` would copy the picture several times.
            plotter.render_window.GetRGBACharPixelData(0, 0, width - 1, height - 1, 1, pixels)
            large = Image.frombuffer("RGBX", (width, height), pixels, "raw", "RGBX", 0, -1)
            yield large.reduce(2).convert("RGB")
    finally:
        plotter.close()


def window(run: Run, nodes: bool, off_screen: bool = False) -> Any:
    """Return a PyVista plotter, not yet shown, with a slider that moves through the frames."""
    moments = by_change(run, min(len(run.times), _MOST_MOMENTS))
    view, plotter = View.of(run, moments), pyvista.Plotter(off_screen=off_screen)
    scene = _Scene(plotter, view, nodes)

    def go_to(position: float) -> None:
        scene.show(moment := moments[round(position)])
        plotter.add_text(f"t = {moment.t:.6g}   {view.note}", name="time", font_size=12)

    slider = plotter.add_slider_widget(
        go_to,
        (0, max(len(moments) - 1, 0.4)),
        value=0,
        title="time",
        pointa=(0.1, 0.07),
        pointb=(0.9, 0.07),
        interaction_event="always",
        style="modern",
    )
    slider.GetRepresentation().ShowSliderLabelOff()
    plotter.camera.parallel_scale = 1.35 * max(view.half[1], 0.75 * view.half[0])
    return plotter


class _Scene:
    """The contents of a plotter, which `show` updates to one moment after another.

    The VTK actors are kept and only their meshes are replaced, because making an actor takes longer
    than drawing it.
    """

    def __init__(self, plotter: Any, view: View, nodes: bool) -> None:
        self._plotter, self._view, self._nodes = plotter, view, nodes
        self._meshes: dict[str, Any] = {}
        self._radius = (0.018 if view.colour else 0.0065) / (2 if view.is_long else 1)
        plotter.set_background("white")
        plotter.camera_position = [(0, 0, 100), (0, 0, 0), (0, 1, 0)]
        plotter.camera.enable_parallel_projection()
        plotter.camera.parallel_scale = view.half[1]
        plotter.camera.clipping_range = (1, 200)
        lines = [pyvista.lines_from_points(line - [0, 0, 0.1]) for line in view.wall_lines]
        self._set_actor(
            "ground", [line.tube(radius=0.008, n_sides=6) for line in lines], color=SUBSTRATE
        )

        if view.solid:
            surfaces = [_surface_mesh(view.revolved(each)) for each in view.solid.substrates]
            self._set_actor(
                "substrate", surfaces, color=SUBSTRATE_SURFACE, lighting=True, ambient=0.3
            )

    def show(self, moment: Moment) -> None:
        view = self._view
        strands = [view.project_strand(strand) for strand in moment.strands]
        style: dict[str, Any] = {"color": INK}
        if view.colour:
            style = {"scalars": "colour", "rgb": True, "ambient": 0.25, "specular": 0.4}
        tubes = [self._tube(projected) for projected in strands]
        self._set_actor("curve", tubes, specular_power=25, culling="back", **style)
        if view.solid:
            grids = (view.surface(strand, 300)[0] for strand in moment.strands)
            surfaces = [_surface_mesh(grid) for grid in grids]
            self._set_actor(
                "surface", surfaces, color=SOLID, lighting=True, ambient=0.3, diffuse=0.7
            )
        ends = [each.nodes[k] for each in strands if not each.closed for k in (0, -1)]
        balls = [pyvista.Sphere(radius=self._radius + 0.014, center=end) for end in ends]
        self._set_actor("ends", balls, color=ACCENT)
        self._set_actor(
            "nodes", [self._node_markers(each) for each in strands if self._nodes], color=ACCENT
        )
        places = [view.project(mark.place) for mark in moment.marks]
        rings = [pyvista.Disc(center=place, inner=0.075, outer=0.09, c_res=32) for place in places]
        self._set_actor("marks", rings, color=ACCENT, ambient=1, diffuse=0)

    def _tube(self, projected: ProjectedStrand) -> Any:
        stride, last = -(-len(projected.line) // _MOST_POINTS), len(projected.line) - 1
        # VTK's tube has a seam where a closed curve starts, so run on past the start to hide it.
        beyond = [last, stride, 2 * stride] if projected.closed else last
        indices = np.append(np.arange(0, last, stride), beyond)
        line = pyvista.PolyData(
            projected.line[indices], lines=np.append(len(indices), np.arange(len(indices)))
        )
        if projected.colour_values is not None:
            colours = to_rgba(self._view.colour_scale, projected.colour_values[indices])
            line["colour"] = (255 * colours[:, :3]).astype(np.uint8)
        radius = self._radius * (0.6 if self._nodes else 1)
        return line.tube(radius=radius, n_sides=6 if self._view.is_planar else 10)

    def _node_markers(self, projected: ProjectedStrand) -> Any:
        ball = pyvista.Sphere(radius=0.012 if self._view.is_planar else 0.019, theta_resolution=12)
        centres = pyvista.PolyData(projected.nodes[:: -(-len(projected.nodes) // _MOST_POINTS)])
        return centres.glyph(geom=ball, scale=False, orient=False)

    def _set_actor(self, name: str, parts: list[Any], **style: Any) -> None:
        """Show the meshes `parts` as the actor `name`, or hide that actor if there are none.

        The keyword arguments go to `add_mesh`, and so take effect only when the actor is first
        made.
        """
        if name in self._meshes:
            self._plotter.renderer.actors[name].visibility = bool(parts)
        if not parts:
            return
        mesh = parts[0].append_polydata(*parts[1:]) if parts[1:] else parts[0]
        if name in self._meshes:
            self._meshes[name].copy_from(mesh, deep=False)
        else:
            self._meshes[name], style = mesh, {"lighting": not self._view.is_planar} | style
            self._plotter.add_mesh(mesh, name=name, reset_camera=False, render=False, **style)


def _surface_mesh(grid: Array) -> Any:
    """Triangulate a grid of surface points, with normals for lighting."""
    faces = triangles(*grid.shape[:2])
    return pyvista.PolyData.from_regular_faces(grid.reshape(-1, 3), faces).compute_normals()
