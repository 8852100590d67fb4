"""Corners that the energy wants, as those of a crystal. They are no singularities."""

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import norms
from fem_curves.flows.energy_sampler import EnergySampler
from fem_curves.flows.sample_points import SamplePoints
from fem_curves.runs.ending import Cause, Ending, outranks
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Monitor, Step

# Fitted to the faceted γ of `test_faceted_energies.py`, which is followed down to δ = 0.02 in 3,000
# steps. At δ = 0.01 it would need five times as many, and so on.
_SOFTEST, _MOST_REMESHES, _WANTED = 1e-3, 25, 0.1


def felt_bends(state: Snapshot, sampler: EnergySampler | None) -> Array:
    """`Polygon.bends`, less as much of each as leaves the energy's force unchanged."""
    bends = state.polygon.bends
    if not (sampler and "tangent" in sampler.reads):
        return bends
    edges = np.diff(state.mesh.with_neighbours(state.scaled_x), axis=0)
    with np.errstate(all="ignore"):  # Beyond an end there is no edge.
        tangents = edges / norms(edges)[:, None]
        before, after = (
            sampler.force(state.samples, part) for part in (tangents[:-1], tangents[1:])
        )
        return np.fmin(bends, 2 * norms(after - before) / (norms(after) + norms(before)))


class SharpCorners(Monitor):
    """Says so if such a corner ends a run, and ends one that would crawl.

    An adaptive mesh is made anew whenever the corner has moved by its own width.
    """

    def __init__(self, sampler: EnergySampler) -> None:
        self._sampler, self._remeshes = sampler, 0

    def start(self, step: Step) -> None:
        self._mesh = step.new.mesh

    def observe(self, step: Step) -> None:
        if step.ending or step.new.mesh is self._mesh:
            return
        self._mesh = step.new.mesh
        self._remeshes = self._remeshes + 1 if self._wants_the_sharpest(step.new) else 0
        if self._remeshes > _MOST_REMESHES and self._is_soft(step.new.samples):
            step.propose(_too_sharp(step.new))

    def finish(self, step: Step) -> None:
        if outranks(Cause.SHARP_CORNER, step.ending) and self._wants_the_sharpest(step.new):
            step.propose(_too_sharp(step.new))

    def _is_soft(self, samples: SamplePoints) -> bool:
        mean_tension = self._sampler.stiffnesses(samples)[0]
        return self._sampler.least_stiffness(samples) < _SOFTEST * mean_tension

    def _wants_the_sharpest(self, state: Snapshot) -> bool:
        node = state.polygon.curvature.argmax()
        return bool(felt_bends(state, self._sampler)[node] < _WANTED * state.polygon.bends[node])


def _too_sharp(state: Snapshot) -> Ending:
    place = state.points[state.polygon.curvature.argmax()]
    ending = Ending.at(state.t, Cause.SHARP_CORNER).near(place, state.units.length)
    return ending._replace(message=f"{ending.message}. Round it: epsilon adds ½ε²κ² to the energy")
