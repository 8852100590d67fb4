"""What a notebook displays for a run and for a curve.

`Result`, `Pieces` and `Curve` call these functions from their IPython `_repr_…_` methods.
"""

from html import escape

import numpy as np

from fem_curves.curves.curve import Curve, mesh_of
from fem_curves.networks.network import Network, network_mesh
from fem_curves.runs.any_run import Run
from fem_curves.runs.frame import Frame, Strand
from fem_curves.runs.network_result import edge_strands, region_outlines
from fem_curves.viz import flat, page
from fem_curves.viz.moments import Moment
from fem_curves.viz.panels import add_scale_bar
from fem_curves.viz.style import figure_for
from fem_curves.viz.view import View


def player(run: Run) -> str:
    """Return HTML with the run's summary, followed by the player in an iframe.

    The summary is outside the iframe, because a notebook that is not trusted leaves iframes out.
    """
    return (
        f"<div><pre>{escape(repr(run))}</pre>"
        f'<iframe sandbox="allow-scripts" title="The run" srcdoc="{escape(page.html(run, None))}" '
        'style="width: 100%; height: 560px; border: 0"></iframe></div>'
    )


def picture(curve: Curve | Network) -> tuple[bytes, dict[str, int]]:
    """Return a PNG of the curve, and IPython's metadata with the width to display it at."""
    if isinstance(curve, Network):
        frame = Frame(0.0, network_mesh(curve), curve.points, 0 * curve.points, {})
        moment = Moment(0.0, edge_strands(frame), [], region_outlines(frame))
    else:
        frame = Frame(0.0, mesh_of(curve), curve.points, 0 * curve.points, {})
        moment = Moment(0.0, [Strand(frame)], [])
    view = View.fitting(np.vstack([strand.frame.points for strand in moment.strands]))
    width, height = (7 if view.is_long else 3) * view.half / view.half.max()
    with figure_for(None, max(width, 4), height + 0.7) as figure:
        axes = figure.add_subplot()
        flat.draw(axes, view, moment, nodes=curve.nodes <= 100)
        flat.fit(axes, view)
        add_scale_bar(axes, view)
        figure.supxlabel("\n".join([repr(curve)[1:-1], view.note]).strip(), size=8, color="0.3")
    return figure._repr_png_()
