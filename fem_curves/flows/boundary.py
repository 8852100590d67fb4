"""A pair of end conditions, fitted to one curve and one flow."""

import copy
import math
from dataclasses import replace

import numpy as np

from fem_curves.curves.bed import Bed, swept
from fem_curves.curves.curve import Curve, carrying, computed_curve, fields_of, mesh_of, middle_of
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import norms, tangents_at_ends
from fem_curves.curves.profiles import ends_on_the_axis
from fem_curves.errors import InputError
from fem_curves.flows.base import Flow
from fem_curves.flows.end_law import EndSite
from fem_curves.flows.ends import (
    SIDES,
    Clamped,
    End,
    Free,
    Mirror,
    OnAxis,
    Pinned,
    Sliding,
    ground_of,
    wetting_energy,
)
from fem_curves.flows.fields import declared_fields
from fem_curves.flows.fitted_end import FittedEnd
from fem_curves.flows.interface import revolves
from fem_curves.flows.properties import FlowProperties, properties_of

# An end that starts within this share of the curve's length from its place is moved there.
_NEAR = 0.01
# Nodes within so many times that move follow it in part.
_FOLLOWERS = 6
# Of a film's height: until it has risen by this much, it may not touch its substrate again.
_FLANK = 0.1


class Boundary:
    """`t` is the time at which the run starts."""

    def __init__(self, ends: tuple[End, End], curve: Curve, flow: Flow, t: float) -> None:
        self.ends, self.curve, self.bed = ends, curve, _bed_of(ends, curve)
        if self.bed:
            _refuse_flanks(self.bed, curve, self.ends)
        self.properties = properties_of(flow, curve, t, self.bed.side if self.bed else None)
        self.points, own = curve.points[[0, -1]], tangents_at_ends(mesh_of(curve), curve.points)
        self.fitted = [
            FittedEnd(end, EndSite(point, own[k], not k, curve, flow, self.properties, self.bed, t))
            for k, (end, point) in enumerate(zip(ends, self.points, strict=True))
        ]
        #: As in `FittedEnd`.
        self.tangents = tuple(each.tangent for each in self.fitted)
        self.first_tangents = tuple(each.first_tangent for each in self.fitted)
        self._wetting = [wetting_energy(end) if isinstance(end, Sliding) else 0 for end in ends]
        self._loads = {
            k: end.force
            for k, end in enumerate(ends)
            if isinstance(end, Free) and isinstance(end.force, tuple)
        }

    def under(self, properties: FlowProperties) -> "Boundary":
        """The same ends, fitted again to `properties` that have been measured."""
        other = copy.copy(self)
        other.properties = properties
        other.fitted = [
            FittedEnd(e.end, replace(e.site, known_properties=properties)) for e in self.fitted
        ]
        return other

    @property
    def invariants(self) -> tuple[str, ...]:
        """Those of the flow's that these ends leave true."""
        passive = (Pinned, Sliding, Mirror, Free, *[Clamped] * self.properties.bends)
        holds = {
            **dict.fromkeys(("area", "volume"), bool(self.bed and all(self.bed.grounds))),
            "energy": all(type(e.end) in passive and not e.law.reads_time for e in self.fitted),
        }
        return tuple(name for name in self.properties.invariants if holds.get(name))

    def add_to(self, row: dict[str, float], ends: Array) -> None:
        """Close the area, and add the energy of wetting and of loads. `ends` are centred."""
        if self.bed and mesh_of(self.curve).revolves:
            closing, wetted = self.bed.revolved_measures(ends)
            row["volume"] += self.bed.side * closing
            row["energy"] -= math.sumprod(wetted, self._wetting)
        elif self.bed:
            closing, wetted = self.bed.measures(ends)
            row["area"] = self.bed.side * (row["area"] + closing)
            row["energy"] -= math.sumprod(wetted, self._wetting)
        elif "area" in row:
            row["area"] += swept(*ends[::-1].tolist())
        for k, load in self._loads.items():
            row["energy"] -= float((ends[k] - self.points[k] + middle_of(self.curve)) @ load)

    def of_a_piece(self, k: int, cut: int | None) -> End:
        """The piece's end `k`. `cut` names the end on whose ground it was cut, if any."""
        bed = self.bed
        end = self.ends[source := k if cut is None or (bed and bed.is_film) else cut]
        if isinstance(end, Sliding) and bed and (end.on or end.inside or not bed.is_film):
            # The piece's own chord and area may not tell.
            ground = bed.grounds[source]
            assert ground
            up = ground.level(self.points[source] - bed.origin)[1]
            is_straight = not (end.on or isinstance(end, OnAxis))
            direction = end.direction or ((up[1], -up[0]) if is_straight else None)
            return replace(end, direction=direction, inside=side_name(bed.side))
        if isinstance(end, Clamped) and end.tangent is None:
            return replace(end, tangent=tuple(self.fitted[k].site.tangent))
        return end


def side_name(side: float) -> str:
    return "left" if side > 0 else "right"


def boundary_of(given: object, curve: Curve, flow: Flow, t: float) -> Boundary | None:
    """`given` is one `End` or a pair. The boundary's `curve` has its ends in their places."""
    if curve.closed and given is not None:
        raise InputError("A closed curve has no ends. Use fc.Curve(points, closed=False).")
    if curve.closed:
        return None
    if given is None and revolves(flow) and all(ends_on_the_axis(curve)):
        given = OnAxis()
    if given is None:
        raise InputError(
            "An open curve needs ends: pinned, clamped or sliding, or free or mirror (ends=, "
            f"--ends).{_hint_at_surfaces(curve, flow)}"
        )
    for _ in range(4):  # Newton's method, on a curved substrate.
        boundary = Boundary(_pair(given), curve, flow, t)
        gaps = np.array([each.gap for each in boundary.fitted])
        if norms(gaps).max() <= 1e-12 * curve.length + 1e-15 * np.abs(boundary.points).max():
            break
        if norms(gaps).max() > _NEAR * curve.length:
            far = boundary.fitted[norms(gaps).argmax()]
            raise InputError(
                f"{far.site.name} is at {far.site.point}, but its condition puts it near "
                f"{far.site.point + far.gap}. Start it there."
            )
        curve = _with_ends_moved(curve, gaps)
    if revolves(flow):
        _check_profile(boundary, flow)
    _check_sloped_fields(boundary, flow)
    return boundary


def _check_sloped_fields(boundary: Boundary, flow: Flow) -> None:
    """Refuse an end whose balance of forces needs a chemical potential that the flow lacks."""
    sampler, fields = boundary.properties.sampler, declared_fields(flow)
    for name in sampler.sloped if sampler else ():
        is_unknown = fields[name].conserved and not fields[name].potential
        if is_unknown and any(end.feels_tension for end in boundary.fitted):
            raise InputError(
                f"The force on a sliding or free end needs the chemical potential of {name}. "
                f"Declare it as `{name} = fc.gradient_field(...)`."
            )


def _hint_at_surfaces(curve: Curve, flow: Flow) -> str:
    is_like_one = curve.dimension == 2 and not revolves(flow) and all(ends_on_the_axis(curve))
    return " If it is a profile, choose a flow of surfaces, as surface-diffusion." * is_like_one


def _with_ends_moved(curve: Curve, moves: Array) -> Curve:
    """Only nodes near an end follow it: few enough to keep the shape, and enough not to fold."""
    along = np.cumsum([0, *norms(np.diff(curve.points, axis=0))])
    reach = np.maximum(_FOLLOWERS * norms(moves), 1e-13 * curve.length)
    shares = np.maximum(1 - np.column_stack((along, along[-1] - along)) / reach, 0) ** 3
    return carrying(computed_curve(mesh_of(curve), curve.points + shares @ moves), fields_of(curve))


def _check_profile(boundary: Boundary, flow: Flow) -> None:
    for each in boundary.fitted:
        if each.site.point[0] <= 0 and not isinstance(each.end, OnAxis):
            raise InputError(f"{each.site.name} is on the axis, and so must be fc.OnAxis().")
        if isinstance(each.end, Free) and each.end.force:
            raise InputError("The free edge of a surface of revolution cannot bear a force.")
        is_level = isinstance(each.end, OnAxis) or not each.law.at(0.0).normals[0, :, 0].any()
        slides = isinstance(each.end, Sliding) and (each.end.on or not is_level)
        if slides and "volume" in getattr(flow, "preserve", ()):
            raise InputError("The volume can be held only where the ends slide across the axis.")


def _refuse_flanks(bed: Bed, curve: Curve, ends: tuple[End, End]) -> None:
    """A scan goes on along its substrate on either side of the matter, which has no ends there."""
    feet, lies = curve.points[[0, -1]], False
    for k, ground in enumerate(bed.grounds):
        if ground and ground in bed.distinct:
            points = curve.points[:: -1 if k else 1]
            heights = ground.heights(points - bed.origin)
            heights = heights - heights[0]
            rises = int(np.argmax(heights > _FLANK * np.nanmax(heights)))
            if (on_it := np.flatnonzero(heights[1:rises] <= 1e-9 * ground.size)).size:
                feet[k], lies = points[1 + on_it[-1]], True
    if (
        lies
        and any(type(end) is Mirror and not end.direction for end in ends)
        and not mesh_of(curve).revolves
    ):
        raise InputError(
            "The mirrors need a direction: without one, the line of symmetry passes through both "
            "ends, and this curve lies along that line. For upright mirrors, give "
            "fc.Mirror(direction=(0, 1)), or --set 'run.ends={name=\"mirror\", direction=[0, 1]}'."
        )
    if lies:
        first, last = (", ".join(f"{value:.6g}" for value in foot) for foot in feet)
        raise InputError(
            "The curve lies on its substrate beside a sliding end, which must be where it leaves "
            f"the substrate. Cut off what comes before ({first}) and after ({last})."
        )


def _pair(given: object) -> tuple[End, End]:
    pair = given if isinstance(given, tuple | list) else (given, given)
    if len(pair) != 2 or not all(isinstance(end, End) for end in pair):
        raise InputError(
            "ends takes fc.Pinned(), fc.Clamped(), fc.Free(), fc.Sliding(angle) or a pair, not "
            f"{given!r}."
        )
    return pair[0], pair[1]


def _bed_of(ends: tuple[End, End], curve: Curve) -> Bed | None:
    sliding = {-k: end for k, end in enumerate(ends) if isinstance(end, Sliding)}
    if not sliding:
        return None
    grounds = [
        ground_of(sliding[node], curve, node) if node in sliding else None for node in (0, -1)
    ]
    if (first := grounds[0]) and (last := grounds[1]):
        some = last.at(last.size * np.array([-0.37, 0, 0.61]))[:, :2]
        if first.gap(some[1]) < 1e-6 * last.size and all(
            abs(first.heights(some)) < 1e-9 * last.size
        ):
            grounds[1] = first
    sides = {SIDES[end.inside] for end in sliding.values() if end.inside}
    if len(sides) > 1:
        raise InputError(
            "The two ends disagree on `inside`. Both look from the first node to the last."
        )
    matters = any(end.angle != 90 for end in sliding.values())
    return Bed(grounds, curve, sides.pop() if sides else None, matters)
