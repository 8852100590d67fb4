"""Writes a run as one self-contained HTML page of bounded size, and shows results in notebooks."""

import base64
import json
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, to_hex

from fem_curves.geometry.curve import Curve, decimation_indices, mesh_of
from fem_curves.geometry.mesh import Array
from fem_curves.run.outcomes import SUCCESSFUL
from fem_curves.run.result import Run, frames_of, parts_of
from fem_curves.run.state import State
from fem_curves.topology.network import Network
from fem_curves.viz import flat, plots, style
from fem_curves.viz.flat import add_scale_bar
from fem_curves.viz.moments import Moment, by_change, checked_run, moment_of
from fem_curves.viz.plots import default_names
from fem_curves.viz.style import figure_for
from fem_curves.viz.view import View

# --------------------------------------------------------------------------------------------------
# Writes a run as one self-contained HTML page, whose size is bounded.
#
# The page is `player.html` with two scripts inserted: the run's data as JSON, and `player.js`,
# which draws them. The curves are stored in the coordinates of a `View`. Long runs and fine meshes
# are thinned to fit a fixed budget of points.

# The budgets for the points of all curves, and for the numbers of all histories. A point takes up
# to 18 characters of the page, and a number about 12.
_POINT_BUDGET, _HISTORY_BUDGET = 160_000, 30_000
_FEWEST_MOMENTS, _MOST_MOMENTS, _MOST_ROWS = 48, 240, 1200
# The last moment gets so many times the points of any other, because people zoom into it.
_LAST_MOMENT_WEIGHT = 8
# The number of levels in the colour scale.
_COLOUR_LEVELS = 64


def html(run: Run, title: str | None, nodes: bool = False, colour: str | None = None) -> str:
    """Return the page. If `title` is None, it has no heading or summary, as suits a notebook.

    A user's text cannot inject markup: it reaches the page only as JSON, and the script only ever
    shows it as text.
    """
    count = _POINT_BUDGET // _most_nodes(checked_run(run))
    moments = by_change(run, min(max(count, _FEWEST_MOMENTS), _MOST_MOMENTS))
    view = View.of(run, moments, colour)
    data = {
        "title": title,
        "ending": f"{run.status}: {run.message}",
        "endedEarly": run.status not in SUCCESSFUL,
        "warnings": run.warnings,
        "summary": repr(run),
        "inks": {
            "line": style.INK,
            "accent": style.ACCENT,
            "fill": style.FILL,
            "solid": style.SOLID,
            "substrate": style.SUBSTRATE_SURFACE,
        },
        **_scene(view, moments, nodes),
        **_histories(run),
    }
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    page, script = (Path(__file__).with_name(f"player.{kind}") for kind in ("html", "js"))
    before, after = page.read_text("utf-8").split("<!-- scripts -->")
    return (
        f'{before}<script id="run" type="application/json">{text}</script>\n'
        f"<script>\n{script.read_text('utf-8')}</script>{after}"
    )


def _scene(stretched: View, moments: list[Moment], nodes: bool) -> dict[str, Any]:
    """Return the curves, walls, marks and colours, as `player.js` reads them.

    "points" is one base64 array of float32 with "width" coordinates a point, and "shades" has one
    byte a point, its level in the colour scale. Both run through the strands of all moments in
    order, each with its line and then its marked nodes. A strand is listed as [number of line
    points, number of marked nodes, is closed, is a hole, closing path, ends are marked]. The
    outlines of a network's regions follow a moment's strands, and each is listed as [number of
    points, colour].

    The points are unstretched. The script stretches them, so that the reader can switch that off.
    """
    view, shown = replace(stretched, stretch=1.0), []
    share, width = (
        _POINT_BUDGET
        / (len(moments) + _LAST_MOMENT_WEIGHT)
        / (1 + nodes + 2 * bool(moments[0].regions)),
        3 - view.is_planar,
    )
    points, colour_values, is_thinned = [np.zeros((0, 3))], [np.zeros(0)], False
    extremes = []
    for moment in moments:
        allowed = share * (_LAST_MOMENT_WEIGHT if moment is moments[-1] else 1)
        total, strands = sum(strand.frame.mesh.nodes for strand in moment.strands), []
        for strand in moment.strands:
            count = strand.frame.mesh.nodes
            most = max(int(allowed * count / total), 4)
            projected = view.project_strand(strand, min(most, max(1024, 4 * count)))
            kept = decimation_indices(projected.line, most)
            dots = projected.nodes[:: -(-count // most)] if nodes else projected.nodes[:0]
            is_thinned |= most <= count
            path = projected.closing_path
            listed = None if path is None else _rounded_list(path[decimation_indices(path, 32)])
            strands.append(
                [
                    len(kept),
                    len(dots),
                    int(projected.closed),
                    int(projected.is_hole),
                    listed,
                    int(projected.marks_ends),
                ]
            )
            points += [projected.line[kept], dots]
            if view.colour_scale and projected.colour_values is not None:
                extremes += [pick(projected.colour_values) for pick in (np.nanmin, np.nanmax)]
                colour_values += [
                    np.ma.filled(view.colour_scale(projected.colour_values[kept]), 0),
                    np.zeros(len(dots)),
                ]
        regions, corners = [], sum(len(outline) for _, outline in moment.regions)
        for region, outline in moment.regions:
            most = max(int(2 * allowed * len(outline) / corners), 12)
            points.append(view.project(outline[decimation_indices(outline, most)]))
            colour_values += [np.zeros(len(points[-1]))] * bool(view.colour_scale)
            regions.append([len(points[-1]), style.region_colour(region)])
        marks = [
            {
                "what": what,
                "place": view.project(place).tolist(),
                "reach": min(half_width / view.scale, 1),
            }
            for _, place, what, half_width in moment.marks
        ]
        shown.append({"t": moment.t, "strands": strands, "regions": regions, "marks": marks})
    levels = np.rint(np.nan_to_num(np.hstack(colour_values)) * (_COLOUR_LEVELS - 1))
    return {
        "moments": shown,
        "width": width,
        "points": _base64(np.vstack(points)[:, :width].astype("<f4")),
        "shades": _base64(levels.astype("u1")),
        "colours": _colours(view, extremes),
        "half": view.half.tolist(),
        "scale": view.scale,
        "stretch": stretched.stretch,
        "ground": [_rounded_list(line) for line in view.wall_lines],
        "solid": _solid(view),
        "notes": [view.note, "Some nodes are left out, to keep this page small" * is_thinned],
    }


def _solid(view: View) -> dict[str, Any] | None:
    """Return what the script needs to revolve a profile as `Solid.placed` does, or None."""
    if not (solid := view.solid) or view.axis is None:
        return None
    middle, centre = view.project(np.array([[0, solid.middle], [solid.axis, solid.middle]]))[:, :2]
    places = {"axis": view.axis[:, :2], "middle": middle, "centre": centre}
    listed = {name: _rounded_list(place) for name, place in places.items()}
    listed["substrates"] = [_rounded_list(view.project(k)[:, :2]) for k in solid.substrates]
    return {"tilt": solid.tilt, "lies": solid.is_horizontal} | listed


def _rounded_list(points: Array) -> Any:
    return points.round(7).tolist()


def _base64(values: Any) -> str:
    return base64.b64encode(values.tobytes()).decode()


def _colours(view: View, extremes: list[Any]) -> dict[str, Any] | None:
    """Return the colour scale's name, range and colours, or None if the curve is not coloured.

    "clipped" says for each end of the range whether one of the `extremes` lies beyond it.
    """
    if not (scale := view.colour_scale):
        return None
    colours = style.to_rgba(lambda shares: shares, np.linspace(0, 1, _COLOUR_LEVELS))
    low, high = np.array([scale.vmin, scale.vmax], float)
    level = (high - low) / _COLOUR_LEVELS
    return {
        "clipped": [bool(min(extremes) < low - level), bool(max(extremes) > high + level)],
        "name": f"{view.colour}{' (logarithmic)' * isinstance(scale, LogNorm)}",
        "range": _numbers(np.array([scale.vmin, scale.vmax])),
        "inks": [to_hex(ink) for ink in colours],
    }


def _histories(run: Run) -> dict[str, Any]:
    """Return the diagnostics to chart, thinned evenly but keeping the rows of their extremes."""
    columns = run.diagnostics
    names, t = default_names(run), columns["t"]
    names += ["area"] * ("area" in columns and "area" not in names)
    stride = -(-len(t) // min(_MOST_ROWS, _HISTORY_BUDGET // len(names) + 1))
    extremes = [pick(columns[name]) for name in names[:20] for pick in (np.argmin, np.argmax)]
    rows = np.union1d(np.arange(0, len(t), stride), [*extremes, len(t) - 1])
    return {
        "t": t[rows].tolist(),
        "logFrom": plots.log_axis_start(run),
        "histories": [{"name": name, "values": _numbers(columns[name][rows])} for name in names],
    }


def _numbers(values: Array) -> list[float | None]:
    """Round to eight digits. NaN and infinity, which JSON lacks, become None."""
    return [float(f"{value:.8g}") if np.isfinite(value) else None for value in values]


# --------------------------------------------------------------------------------------------------
# What a notebook displays for a run and for a curve.
#
# `Result`, `Pieces` and `Curve` call these functions from their IPython `_repr_…_` methods.


def _most_nodes(run: Run) -> int:
    """Roughly the largest number of nodes that the run has at any one time."""
    if len(parts := parts_of(run)) > 1:
        return 300 * len(parts)
    return max(frame.mesh.nodes for frame in frames_of(parts[0]))


def player(run: Run) -> str:
    """Return HTML with the run's summary, followed by the player in an iframe.

    The summary is outside the iframe, because a notebook that is not trusted leaves iframes out.
    """
    return (
        f"<div><pre>{escape(repr(run))}</pre>"
        f'<iframe sandbox="allow-scripts" title="The run" srcdoc="{escape(html(run, None))}" '
        'style="width: 100%; height: 560px; border: 0"></iframe></div>'
    )


def picture(curve: Curve | Network) -> tuple[bytes, dict[str, int]]:
    """Return a PNG of the curve, and IPython's metadata with the width to display it at."""
    moment = moment_of(State(0.0, mesh_of(curve), curve.points, 0 * curve.points, {}))
    view = View.fitting(np.vstack([strand.frame.points for strand in moment.strands]))
    width, height = (7 if view.is_long else 3) * view.half / view.half.max()
    with figure_for(None, max(width, 4), height + 0.7) as figure:
        axes = figure.add_subplot()
        flat.draw(axes, view, moment, nodes=curve.nodes <= 100)
        flat.fit(axes, view)
        add_scale_bar(axes, view)
        figure.supxlabel("\n".join([repr(curve)[1:-1], view.note]).strip(), size=8, color="0.3")
    return figure._repr_png_()
