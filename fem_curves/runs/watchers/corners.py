"""Corners that the energy wants, as those of a crystal. They are no singularities."""

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import norms
from fem_curves.flows.sites import Sites
from fem_curves.flows.survey import Survey
from fem_curves.runs.ending import BREAKDOWNS, Cause, Ending
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Step, Watcher

# Fitted to the faceted γ of `test_faceted_energies.py`, which is followed down to δ = 0.02 in 3,000
# steps. At δ = 0.01 it would need five times as many, and so on.
_SOFTEST, _MOST_REMESHES, _WANTED = 1e-3, 25, 0.1


def felt_bends(state: Snapshot, survey: Survey | None) -> Array:
    """`Polygon.bends`, less as much of each as leaves the energy's force unchanged."""
    bends = state.polygon.bends
    if not (survey and "tangent" in survey.reads):
        return bends
    edges = np.diff(state.mesh.with_neighbours(state.scaled_x), axis=0)
    with np.errstate(all="ignore"):  # Beyond an end there is no edge.
        tangents = edges / norms(edges)[:, None]
        before, after = (survey.force(state.sites, part) for part in (tangents[:-1], tangents[1:]))
        return np.fmin(bends, 2 * norms(after - before) / (norms(after) + norms(before)))


class SharpCorners(Watcher):
    """Says so if such a corner ends a run, and ends one that would crawl.

    An adaptive mesh is made anew whenever the corner has moved by its own width.
    """

    def __init__(self, survey: Survey) -> None:
        self._survey, self._remeshes = survey, 0

    def start(self, step: Step) -> None:
        self._mesh = step.new.mesh

    def look(self, step: Step) -> None:
        if step.ending or step.new.mesh is self._mesh:
            return
        self._mesh = step.new.mesh
        self._remeshes = self._remeshes + 1 if self._wants_the_sharpest(step.new) else 0
        if self._remeshes > _MOST_REMESHES and self._is_soft(step.new.sites):
            step.ending = _too_sharp(step.new)

    def finish(self, step: Step) -> None:
        assert step.ending is not None
        if step.ending.cause in BREAKDOWNS and self._wants_the_sharpest(step.new):
            step.ending = _too_sharp(step.new)

    def _is_soft(self, sites: Sites) -> bool:
        return self._survey.least_stiffness(sites) < _SOFTEST * self._survey.stiffnesses(sites)[0]

    def _wants_the_sharpest(self, state: Snapshot) -> bool:
        node = state.polygon.curvature.argmax()
        return bool(felt_bends(state, self._survey)[node] < _WANTED * state.polygon.bends[node])


def _too_sharp(state: Snapshot) -> Ending:
    place = state.points[state.polygon.curvature.argmax()]
    ending = Ending.at(state.t, Cause.SHARP_CORNER).near(place, state.units.length)
    return ending._replace(message=f"{ending.message}. Round it: epsilon adds ½ε²κ² to the energy")
