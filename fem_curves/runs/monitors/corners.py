"""Tells the corners that an anisotropic energy favours, as on a crystal, from singularities."""

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import norms
from fem_curves.flows.energy_sampler import EnergySampler
from fem_curves.flows.sample_points import SamplePoints
from fem_curves.runs.ending import Cause, Ending, outranks
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Monitor, Step

# A run is ended once it has been remeshed `_MAX_REMESHES` times in a row for a favoured corner, if
# the least γ + γ″ is below `_MIN_STIFFNESS` of the mean. A corner counts as favoured if the force
# turns there by less than `_FAVOURED` of the tangent's turn. The values are fitted to the faceted γ
# of `test_faceted_energies.py`, which is followed down to δ = 0.02 in 3,000 steps. At δ = 0.01 it
# would need five times as many.
_MIN_STIFFNESS, _MAX_REMESHES, _FAVOURED = 1e-3, 25, 0.1


def force_bends(state: Snapshot, sampler: EnergySampler | None) -> Array:
    """How much the energy's force turns at each node, but at most as much as the tangent does.

    For an isotropic energy this is `Polygon.bends`. It is far less at a corner that the energy
    favours, where the tangent turns and the force does not.
    """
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
    """Ends a run in which a favoured corner is too sharp to follow, and names it as the cause.

    An adaptive mesh is rebuilt whenever the corner has moved by its own width, so such a run would
    otherwise crawl.
    """

    def __init__(self, sampler: EnergySampler) -> None:
        self._sampler, self._remeshes = sampler, 0

    def start(self, step: Step) -> None:
        self._mesh = step.new.mesh

    def observe(self, step: Step) -> None:
        if step.ending or step.new.mesh is self._mesh:
            return
        self._mesh = step.new.mesh
        self._remeshes = self._remeshes + 1 if self._favours_sharpest_corner(step.new) else 0
        if self._remeshes > _MAX_REMESHES and self._is_soft(step.new.samples):
            step.propose(_too_sharp(step.new))

    def finish(self, step: Step) -> None:
        if outranks(Cause.SHARP_CORNER, step.ending) and self._favours_sharpest_corner(step.new):
            step.propose(_too_sharp(step.new))

    def _is_soft(self, samples: SamplePoints) -> bool:
        mean_tension = self._sampler.stiffnesses(samples)[0]
        return self._sampler.least_stiffness(samples) < _MIN_STIFFNESS * mean_tension

    def _favours_sharpest_corner(self, state: Snapshot) -> bool:
        node = state.polygon.curvature.argmax()
        return bool(force_bends(state, self._sampler)[node] < _FAVOURED * state.polygon.bends[node])


def _too_sharp(state: Snapshot) -> Ending:
    place = state.points[state.polygon.curvature.argmax()]
    ending = Ending.at(state.t, Cause.SHARP_CORNER).near(place, state.units.length)
    return ending._replace(message=f"{ending.message}. Round it: epsilon adds ½ε²κ² to the energy")
