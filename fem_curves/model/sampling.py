"""Evaluates a flow's energy with NumPy, in all directions at some points of the curve.

The samples give the size of the energy's stiffness, from which a run takes its units. They also
show whether the flow is well-posed: the energy must be finite, smooth and convex enough.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, fields_of, mesh_of, middle_of
from fem_curves.geometry.measures import Polygon, greatest, norms
from fem_curves.geometry.mesh import Array
from fem_curves.model.energy import EnergyFlow, Variation
from fem_curves.model.flow import Constraint, Flow, declared_fields
from fem_curves.model.geometry import VariableGeometry, error_context
from fem_curves.model.numpy_evaluation import PlaceholderGeometry, with_parameter_values

_PLACES = 6


class SamplePoints(NamedTuple):
    """The time, and the positions and field values at some points, with the curve's scales."""

    t: float
    x: Array
    fields: dict[str, Array]
    #: The curve's length / 2π, and its largest curvature.
    radius: float
    curvature: float
    #: The largest first coordinate, which on a profile is the radius.
    width: float = 0.0

    def some(self, nodes: Any) -> "SamplePoints":
        """The points with these indices."""
        fields = {name: values[nodes] for name, values in self.fields.items()}
        return self._replace(x=self.x[nodes], fields=fields)

    def representative(self) -> "SamplePoints":
        """A few points along the curve, and those where a coordinate or a field is extreme."""
        columns = [*self.x.T[:3], *self.fields.values()]
        extremes = [pick(column) for column in columns for pick in (np.argmin, np.argmax)]
        return self.some(np.union1d(extremes, np.arange(_PLACES) * len(self.x) // _PLACES))


def initial_samples(flow: Flow, curve: Curve, t: float, orientation: float) -> SamplePoints:
    """Points of the initial curve at equal steps in ρ, with rough initial values of the fields."""
    mesh, length, origin = mesh_of(curve), curve.length, middle_of(curve)
    rho = np.linspace(0, 1, 257)
    x = mesh.evaluate(curve.points, rho)
    tangent = np.gradient(x, axis=0)
    tangent /= np.maximum(norms(tangent), 1e-300)[:, None]
    given = {"x": x - origin, "rho": rho, "speed": length, "t": t}
    given |= {"tangent": tangent, "curvature": 0 * x}
    fields = {}
    for name, field in declared_fields(flow).items():
        values: Any = field.initial
        if name in fields_of(curve):
            values = mesh.evaluate(fields_of(curve)[name][:, None], rho)[:, 0]
        elif callable(values):
            values = PlaceholderGeometry(flow, origin, orientation).roughly(values, given)
        fields[name] = np.broadcast_to(0.0 if values is None else values, len(x))
    curvature = greatest(Polygon(mesh, curve.points).curvature)
    return SamplePoints(t, x, fields, length / (2 * np.pi), curvature, float(x[:, 0].max()))


ANGLES = 2 * np.pi * np.arange(720) / 720
# Only these operators can give a function a kink or a jump.
_NON_SMOOTH_OPERATORS = {
    "abs",
    "conditional",
    "min_value",
    "max_value",
    "sqrt",
    "power",
    "atan2",
    "acos",
    "asin",
}
# Each zoom on a suspected kink is 8 times as close as the last. Five zooms tell |f| from √(f² + δ²)
# down to δ = 1e-6.
_ZOOMS = 5
# An energy is faceted if its least γ + γ″ is below this fraction of the mean. That is fitted to the
# γ of `test_faceted_energies.py`, which an adaptive mesh follows down to δ = 0.02 in 3,000 steps.
# At δ = 0.01 it would need five times as many.
_FACETED = 1e-3


class EnergySampler:
    """The energy of `flow` as a NumPy function. `origin` and `orientation` are the run's own."""

    def __init__(self, flow: EnergyFlow, origin: Array, orientation: float) -> None:
        self._flow, self._origin, self._orientation = flow, origin, orientation
        self._placeholders = PlaceholderGeometry(flow, origin, orientation)
        method = getattr(flow, flow._fc_energy_name)
        with error_context(f"{type(flow).__name__}.{flow._fc_energy_name}", method):
            energy = with_parameter_values(flow._fc_energy)
            variation = Variation(energy, flow, cast(Any, self._placeholders))
            self._energy = self._placeholders.function_of(variation.density)
        #: The names of the quantities that the energy reads, such as "tangent" or "fields.c". A
        #: term that the parameters switch off does not count.
        self.reads = variation.reads_of(variation.density)
        self.bends = "curvature" in self.reads
        #: Whether the energy depends on the place, the time or a field.
        self.varies = bool(self.reads - {"tangent", "curvature"})
        fields = declared_fields(flow)
        #: The fields whose derivatives the energy reads.
        self.sloped = [name for name in fields if f"slopes.{name}" in self.reads]
        self.reads -= {f"slopes.{name}" for name in self.sloped}
        conserved = [k for k, field in fields.items() if field.conserved and k not in self.sloped]
        # The dilution of a sloped field does not follow from its values at points, and is left out.
        self._diluted = [f"fields.{name}" for name in conserved]
        self._diffusing = [name for name in conserved if fields[name].potential]
        self._planes = _planes(len(origin))

    def stiffnesses(self, samples: SamplePoints) -> tuple[float, float]:
        """The mean tension, which is γ + γ″ for a surface energy, and the mean ∂²e/∂κ²."""
        samples, angles = self._needed_points(samples), ANGLES[::10]
        tension = np.abs(self._tension(self._turned(samples, angles)).mean(axis=-1)).mean()
        rigidity = self._rigidities(samples, 2 / samples.radius).mean() if self.bends else 0.0
        return float(tension), float(rigidity)

    def is_faceted(self, samples: SamplePoints) -> bool:
        """Whether the energy favours corners that are too sharp for an adaptive mesh to follow."""
        if self.bends or "tangent" not in self.reads:
            return False
        return self.least_stiffness(samples) < _FACETED * self.stiffnesses(samples)[0]

    def mean_tension(self, samples: SamplePoints) -> float:
        """The tension of a straight curve, averaged over all directions and sample points."""
        return float(self._tension(self._turned(self._needed_points(samples), ANGLES)).mean())

    def least_stiffness(self, samples: SamplePoints) -> float:
        """The least γ + γ″, which is the radius of the sharpest corner of the Wulff shape."""
        return float(
            _stiffness(self._tension(self._turned(self._needed_points(samples), ANGLES))).min()
        )

    def kinetics(self, samples: SamplePoints) -> list[Array]:
        """The flow's two `kinetics` at some of the points, for a range of directions."""
        given = self._turned(samples.representative(), ANGLES[::10])
        roughly = self._placeholders.roughly
        return [roughly(lambda g, k=k: self._flow._fc_kinetics(g)[k], given) for k in (0, 1)]  # type: ignore[misc]

    def misreports(self, samples: SamplePoints) -> bool:
        """Whether the method `energy`, which is reported, differs from the energy of the law."""
        given = self._turned(samples.representative(), ANGLES[::7], 0.7 / samples.radius)
        reported = self._placeholders.roughly(self._flow.energy, given)
        return not np.allclose(reported, self._energy(given), rtol=1e-9, atol=0)

    def constraints(self) -> list[Constraint] | None:
        """The flow's constraints, or None if they cannot be built without a mesh."""
        try:
            with error_context(""):
                return list(
                    self._flow.constraints(cast(Any, VariableGeometry(self._placeholders))).values()
                )
        except InputError:
            return None

    def around(self, samples: SamplePoints) -> Array:
        """In the plane, the energy at the first of `samples` for a normal at each of `ANGLES`."""
        given = self._turned(samples.some([0]), ANGLES + self._orientation * np.pi / 2)
        return self._tension(given).ravel()

    def force(self, samples: SamplePoints, tangents: Array) -> Array:
        """`Variation.force` on a straight curve, for a tangent at each point or many at one."""
        given = self._at(samples, 0) | {"curvature": 0 * tangents}

        def extended(vectors: Array) -> Array:
            """The energy of a straight edge, whose gradient is the force."""
            return norms(vectors) * self._tension(
                given | {"tangent": vectors / norms(vectors)[:, None]}
            )

        steps = 1e-7 * np.eye(tangents.shape[1])
        return np.array([extended(tangents + h) - extended(tangents - h) for h in steps]).T / 2e-7

    def fault(self, samples: SamplePoints) -> str | None:
        """Why the energy has no well-posed flow at these points, or None if it has one.

        The text completes a sentence that begins "The energy", and says what to do.
        """
        samples = self._needed_points(samples)
        tension = self._tension(self._turned(samples, ANGLES))
        if not np.isfinite(tension).all():
            fields = sorted(f"g.{name}" for name in self.reads if name.startswith("fields."))
            given = f", or at some value of {' or '.join(fields)}" * bool(fields)
            return (
                f"is NaN or infinite on some straight line{given}. Add a small δ where it divides, "
                "or takes a root or a logarithm"
            )
        if fault := self._roughness(samples) or self._fault_in_fields(samples):
            return fault
        if self.bends:
            rigidities = self._rigidities(samples, 2 * max(1 / samples.radius, samples.curvature))
            if not rigidities.min() >= -1e-6 * np.abs(rigidities).max():
                return (
                    "is ill-posed: it is not convex in the curvature. Add a larger multiple of κ²"
                )
            if rigidities.max() > 1e-9 * np.abs(tension).max() * samples.radius**2:
                return None
        stiffness, noise = _stiffness(tension), 1e-9 * np.abs(tension).max()
        if stiffness.min() < -noise:
            return (
                f"is ill-posed: γ + γ″ may not be negative, and is {stiffness.min():.3g}"
                f"{self._where(samples, stiffness)}. Add ½ε²κ² to it, as epsilon does"
            )
        return (
            "does not resist wrinkles. Add a length or ½ε²κ²" if stiffness.max() <= noise else None
        )

    def _fault_in_fields(self, samples: SamplePoints) -> str | None:
        """Why the energy would make a field diffuse backwards, if it would."""
        given, s = self._turned(samples, np.array([0.7])), np.linspace(-1, 1, 65)
        for name in self.sloped:
            reach = 10 * (np.abs(given[f"fields.{name}"]).max() or 1) / samples.radius

            def line(s: Array, name: str = name, reach: float = reach) -> dict[str, Any]:
                return given | {f"slopes.{name}": reach * (s + 0.0123)}

            slope = f"g.d_ds(g.fields.{name})"
            if not _is_convex(self._energy(line(s))):
                return f"is ill-posed: it is not convex in {slope}. Add a multiple of its square"
            if self._is_broken_along(line, kinks=True):
                return f"is not smooth in {slope}. Round it, as ufl.sqrt(f**2 + δ**2) rounds abs(f)"
        for name in self._diffusing:
            c = given[f"fields.{name}"]
            if not _is_convex(
                self._energy(
                    given | {f"fields.{name}": c + 1e-2 * s[::32] * (np.abs(c) + (c == 0))}
                )
            ):
                return (
                    f"is ill-posed: it is not convex in g.fields.{name}. Add a multiple of "
                    f"g.d_ds(g.fields.{name})**2"
                )
        return None

    def _where(self, samples: SamplePoints, stiffness: Array) -> str:
        """A phrase that gives the direction and the place at which `stiffness` is least."""
        site, _, angle = np.unravel_index(stiffness.argmin(), stiffness.shape)
        normal = (np.degrees(ANGLES[angle]) - 90 * self._orientation) % 360
        is_directed = "tangent" in self.reads and len(self._origin) == 2
        place = ", ".join(f"{value:.4g}" for value in samples.x[site])
        return f" where the normal is at {normal:.0f}°" * is_directed + f" near x = ({place})" * (
            bool(self.reads - {"tangent", "curvature", "t"})
        )

    def _roughness(self, samples: SamplePoints) -> str | None:
        """Describe a kink or a jump in the energy, if there is one.

        UFL would differentiate on either side of it, and so miss the force that it exerts.
        """
        if not self._energy.operators & _NON_SMOOTH_OPERATORS:
            return None
        reach = 2 * max(1 / samples.radius, samples.curvature)
        lines: dict[str, Callable[[Array], Any]] = {
            "tangent": lambda s: self._turned(samples, 0.1 + 3.3 * s),
            "curvature": lambda s: self._turned(samples, 0.7 + 0 * s, reach * (s + 0.0123)),
        }
        for name, line in lines.items():
            if name in self.reads and self._is_broken_along(line, kinks=True):
                return (
                    f"is not smooth in the {'normal or tangent' if name == 'tangent' else name}. "
                    "Round it, as ufl.sqrt(f**2 + δ**2) rounds abs(f)"
                )
        if "conditional" not in self._energy.operators:
            return None
        for name in sorted(self.reads - {"tangent", "curvature", "t"}):
            if self._is_broken_along(partial(self._moved, samples, name), kinks=False):
                return f"jumps with g.{name}. Round the step, as ufl.tanh(f / δ) does"
        return None

    def _is_broken_along(self, line: Callable[[Array], Any], kinks: bool) -> bool:
        """Whether the energy has a jump, or also a kink, at any s from −1 to 1 along `line`."""
        s, gaps = np.linspace(-1, 1, 721)[None, None], []
        size = np.abs(self._energy(line(s))).max()
        for _ in range(_ZOOMS + 1):
            values, s = np.broadcast_arrays(self._energy(line(s)), s)
            gaps.append(np.abs(np.diff(values, 2)).max(axis=-1))
            # Fourth differences are small where the energy is smooth, so they locate the worst
            # point.
            worst = 2 + np.abs(np.diff(values, 4)).argmax(axis=-1)[..., None]
            spacing = s[..., 1:2] - s[..., :1]
            s = np.take_along_axis(s, worst, -1) + spacing * np.arange(-24, 25) / 8
        # Each zoom divides second differences by 64 if it is smooth, by 4 to 16 at a kink, and by
        # nothing at a jump.
        return bool(
            ((gaps[-1] > gaps[-2] / (24 if kinks else 2)) & (gaps[-1] > 1e-12 * size)).any()
        )

    def _needed_points(self, samples: SamplePoints) -> SamplePoints:
        """The points that need sampling: only one, if the energy is the same everywhere."""
        return samples.representative() if self.varies else samples.some([0])

    def _at(self, samples: SamplePoints, axes: int) -> dict[str, Any]:
        """The energy's inputs at the points, with this many extra `axes` for broadcasting."""
        more = (slice(None), *[None] * axes)
        x = samples.x - self._origin
        # Near the axis, most directions would give a huge azimuthal curvature.
        if self._flow._fc_measure.has_axis:
            x[:, 0] = np.maximum(x[:, 0], samples.width / 2)
        given = {"x": x[more], "t": samples.t}
        given |= {f"fields.{name}": values[more] for name, values in samples.fields.items()}
        return given | {"rho": 0.5, "speed": 2 * np.pi * samples.radius}

    def _turned(
        self, samples: SamplePoints, angles: Array, curvatures: Array | float = 0.0
    ) -> dict[str, Any]:
        """The energy's inputs for a tangent at each of the `angles`.

        The axes of the arrays are the point, the plane in which the tangent turns, and the angle.
        """
        first, second = self._planes[:, None, :, None]
        cos, sin = np.cos(angles)[..., None], np.sin(angles)[..., None]
        bend = np.asarray(curvatures)[..., None] * (cos * second - sin * first)
        return self._at(samples, 2) | {"tangent": cos * first + sin * second, "curvature": bend}

    def _moved(self, samples: SamplePoints, name: str, s: Array) -> dict[str, Any]:
        """The energy's inputs along a line on which the quantity `name` varies with `s`.

        A field changes by up to twice its size. The position moves along each coordinate axis.
        """
        given = self._turned(samples, np.array([0.7]))
        if name != "x":
            return given | {name: given[name] + 2 * (np.abs(given[name]).max() or 1) * s}
        axes = np.eye(len(self._origin))[None, :, None]
        given |= {key: given[key][:, :1] for key in ("tangent", "curvature")}
        return given | {"x": given["x"] + 4 * samples.radius * s[..., None] * axes}

    def _tension(self, given: dict[str, Any]) -> Array:
        """The tension of a straight curve: e, less c ∂e/∂c for each conserved field c."""
        tension: Array = self._energy(given) + 0 * given["tangent"][..., 0]
        if diluted := self.reads.intersection(self._diluted):
            more, less = ({name: given[name] * (1 + h) for name in diluted} for h in (1e-3, -1e-3))
            tension = tension - (self._energy(given | more) - self._energy(given | less)) / 2e-3
        return tension

    def _rigidities(self, samples: SamplePoints, reach: float) -> Array:
        """∂²e/∂κ², by differences, for curvatures from −`reach` to `reach` in some directions."""
        angles, curvatures = np.meshgrid(
            ANGLES[::45], reach * np.linspace(-1, 1, 33), indexing="ij"
        )
        values = self._energy(self._turned(samples, angles.ravel(), curvatures.ravel()))
        return np.asarray(np.diff(values.reshape(-1, 33), 2) * (16 / reach) ** 2)


def _is_convex(values: Array) -> bool:
    """Whether no second difference along the last axis is negative beyond rounding."""
    return not (np.diff(np.atleast_1d(values), 2) < -1e-13 * np.abs(values).max()).any()


def _stiffness(tension: Array) -> Array:
    """γ + γ″, from γ at all `ANGLES`. The difference formula is exact for cos θ and sin θ."""
    bend: Array = np.roll(tension, 1, -1) - 2 * tension + np.roll(tension, -1, -1)
    return tension + bend / (2 - 2 * math.cos(ANGLES[1]))


def _planes(dimension: int) -> Array:
    """Orthonormal bases of the coordinate planes and of some oblique ones, as (2, planes, d)."""
    axes = np.eye(dimension)
    pairs = [axes[[k, (k + 1) % dimension]] for k in range(dimension if dimension > 2 else 1)]
    askew = np.random.default_rng(0).normal(size=(4 * (dimension > 2), dimension, 2))
    return np.array([*pairs, *(np.linalg.qr(pair)[0].T for pair in askew)]).swapaxes(0, 1)
