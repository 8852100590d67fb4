"""A run as one HTML file of bounded size, which `player.js` plays."""

import base64
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, to_hex

from fem_curves.curves.elements import Array
from fem_curves.curves.resampling import decimation_indices
from fem_curves.runs.any_run import Run
from fem_curves.runs.ending import SUCCESSFUL
from fem_curves.viz import history, style
from fem_curves.viz.moments import Moment, by_change, checked_run
from fem_curves.viz.view import View

# A point takes up to 18 characters, and a number of a history about 12.
_POINTS, _NUMBERS = 160_000, 30_000
_FEWEST_MOMENTS, _MOST_MOMENTS, _MOST_ROWS = 48, 240, 1200
# The last moment is the one that people zoom into.
_SHARES_OF_THE_LAST = 8
_SHADES = 64


def html(run: Run, title: str | None, nodes: bool = False, colour: str | None = None) -> str:
    """Without a `title`, the page is for a notebook, and leaves out the summary too.

    Users' text reaches the page only as JSON, and the script only ever shows it as text.
    """
    count = _POINTS // checked_run(run).most_nodes()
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
    """The script does the stretching, so that it can be switched off."""
    view, shown = replace(stretched, stretch=1.0), []
    share, width = _POINTS / (len(moments) + _SHARES_OF_THE_LAST) / (1 + nodes), 3 - view.flat
    points, shades, is_thinned = [np.zeros((0, 3))], [np.zeros(0)], False
    for moment in moments:
        allowed = share * (_SHARES_OF_THE_LAST if moment is moments[-1] else 1)
        total, strands = sum(strand.frame.mesh.nodes for strand in moment.strands), []
        for strand in moment.strands:
            count = strand.frame.mesh.nodes
            most = max(int(allowed * count / total), 4)
            drawn = view.drawn(strand, min(most, max(1024, 4 * count)))
            kept = decimation_indices(drawn.line, most)
            dots = drawn.nodes[:: -(-count // most)] if nodes else drawn.nodes[:0]
            is_thinned |= most <= count
            base = (
                None
                if drawn.base is None
                else _listed(drawn.base[decimation_indices(drawn.base, 32)])
            )
            strands.append([len(kept), len(dots), int(drawn.closed), int(drawn.is_hole), base])
            points += [drawn.line[kept], dots]
            if view.colours and drawn.shades is not None:
                shades += [np.ma.filled(view.colours(drawn.shades[kept]), 0), np.zeros(len(dots))]
        marks = [
            {"what": what, "place": view.seen(place).tolist(), "reach": min(reach / view.scale, 1)}
            for _, place, what, reach in moment.marks
        ]
        shown.append({"t": moment.t, "strands": strands, "marks": marks})
    return {
        "moments": shown,
        "width": width,
        "points": _encoded(np.vstack(points)[:, :width].astype("<f4")),
        "shades": _encoded(np.rint(np.nan_to_num(np.hstack(shades)) * (_SHADES - 1)).astype("u1")),
        "colours": _colours(view),
        "half": view.half.tolist(),
        "scale": view.scale,
        "stretch": stretched.stretch,
        "ground": [_listed(line) for line in view.ground],
        "solid": _solid(view),
        "notes": [view.note, "Some nodes are left out, to keep this page small" * is_thinned],
    }


def _solid(view: View) -> dict[str, Any] | None:
    """What the script needs to revolve a profile as `Solid.placed` does."""
    if not (solid := view.solid) or view.axis is None:
        return None
    middle, centre = view.seen(np.array([[0, solid.middle], [solid.axis, solid.middle]]))[:, :2]
    places = {"axis": view.axis[:, :2], "middle": middle, "centre": centre}
    return {"tilt": solid.tilt, "lies": solid.lies} | {k: _listed(v) for k, v in places.items()}


def _listed(points: Array) -> Any:
    return points.round(7).tolist()


def _encoded(values: Any) -> str:
    return base64.b64encode(values.tobytes()).decode()


def _colours(view: View) -> dict[str, Any] | None:
    if not (scale := view.colours):
        return None
    inks = style.shaded(lambda shares: shares, np.linspace(0, 1, _SHADES))
    return {
        "name": f"{view.colour}{' (logarithmic)' * isinstance(scale, LogNorm)}",
        "range": _numbers(np.array([scale.vmin, scale.vmax])),
        "inks": [to_hex(ink) for ink in inks],
    }


def _histories(run: Run) -> dict[str, Any]:
    """Evenly thinned, but for each column's extremes."""
    columns = run.history
    names, t = run.telling_names(), columns["t"]
    names += ["area"] * ("area" in columns and "area" not in names)
    stride = -(-len(t) // min(_MOST_ROWS, _NUMBERS // len(names) + 1))
    extremes = [pick(columns[name]) for name in names[:20] for pick in (np.argmin, np.argmax)]
    rows = np.union1d(np.arange(0, len(t), stride), [*extremes, len(t) - 1])
    return {
        "t": t[rows].tolist(),
        "logFrom": history.first_decade(run),
        "histories": [{"name": name, "values": _numbers(columns[name][rows])} for name in names],
    }


def _numbers(values: Array) -> list[float | None]:
    return [float(f"{value:.8g}") if np.isfinite(value) else None for value in values]
