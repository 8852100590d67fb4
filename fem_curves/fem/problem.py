"""`Problem`, through which the time schemes and diagnostics compile and assemble a flow's forms.

A caller asks `Problem.assemblers` for a set of compiled forms, and `Problem.at` for the values at
which to assemble them. The UFL itself is in `weak_form.py`.
"""

import copy
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Protocol, cast

import numpy as np

from fem_curves import limits
from fem_curves.errors import InputError
from fem_curves.fem.assembler import Assembler, CellLoop, DolfinxAssembler, FormValues
from fem_curves.fem.kernels import compile_for_cell_loop, uses_cell_loop
from fem_curves.fem.matrix import BlockMatrix, solve_once
from fem_curves.fem.units import DT, ELAPSED, SHIFT, T_LAGGED, T_NEW, T_PREVIOUS, Constants, Units
from fem_curves.fem.user_terms import checked_numpy_velocity
from fem_curves.fem.vertex_rows import EndTerms, VertexEquations, VertexRows, end_forms
from fem_curves.fem.weak_form import WeakForm, fingerprint
from fem_curves.geometry.curve import mesh_of
from fem_curves.geometry.measures import Polygon
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.model.boundary import Boundary
from fem_curves.model.builtin import is_the_papers
from fem_curves.model.end_condition import EndCondition
from fem_curves.model.flow import Flow, declared_fields, has_numpy_velocity
from fem_curves.model.properties import FlowProperties
from fem_curves.model.vertex_conditions import Scaling

#: What is cached for one flow: compiled forms by purpose and degree, and the results of traits.
type FormCache = dict[Hashable, Any]

# Building and hashing UFL takes longer than a small run, so runs with the same forms share a cache.
_caches: dict[Hashable, FormCache] = {}


class Measured(Protocol):
    """What diagnostics need of a state. Only the time `t` is in the user's units."""

    t: float
    unknowns: Array

    @property
    def polygon(self) -> Polygon: ...


class Problem:
    """A flow on one mesh, with its units, end conditions and compiled forms.

    Args:
        boundary: The initial curve, which sets the units, with its ends, walls and region.
        flow: The law of motion.
        properties: The flow's speeds and scales, which also enter the units.
        kind: The class that builds the UFL. It is called only when the UFL is needed.
        t: The time that the flow sees at the start of the run.
        mesh: The first mesh, if that is not the curve's own.
        extras, units: The fields at a node and the units, if they are those of a whole network.
    """

    _weak_form: WeakForm | None
    #: The integrals among a curve's diagnostics that this problem leaves out.
    meaningless: tuple[str, ...] = ()

    def __init__(
        self,
        boundary: Boundary,
        flow: Flow,
        properties: FlowProperties,
        kind: Callable[[Mesh, Flow, Constants], WeakForm] = WeakForm,
        t: float = 0.0,
        mesh: Mesh | None = None,
        extras: tuple[str, ...] = (),
        units: Units | None = None,
    ) -> None:
        self.flow, self._kind, self.boundary = flow, kind, boundary
        self._curve = curve = boundary.curve
        self.set_units(properties, t, units)
        self._fields = declared_fields(flow)
        self._extras = extras or tuple(self._fields)
        self.has_numpy_velocity = has_numpy_velocity(flow)
        self.set_mesh(mesh or mesh_of(curve))

        self.is_built_in = kind is WeakForm and is_the_papers(flow)
        self._cache: FormCache = {}
        if kind is WeakForm and uses_cell_loop():
            self._cache = _caches.setdefault((curve.dimension, *self._cache_key()), {})

    def set_units(self, properties: FlowProperties, t: float, units: Units | None = None) -> None:
        """Derive the units from `properties`, in place, for a run that starts at the time `t`."""
        self.properties, self.units = (
            properties,
            units or Units.of(self._curve, properties.speeds, t),
        )
        self._constants = Constants(self.flow, properties, self.units)
        self._vertex_equations: dict[bool, VertexEquations] = {}
        self._weak_form = None

    def with_properties(self, properties: FlowProperties) -> "Problem":
        """A copy of the problem, in the units of `properties` that have been measured."""
        other = copy.copy(self)
        other.set_units(properties, self.units.start)
        if self.boundary.conditions and any(
            getattr(properties, name) != getattr(self.properties, name)
            for name in ("mobility", "drag", "rigidity", "tension")
        ):
            other.boundary = self.boundary.with_properties(properties)
        return other

    def _cache_key(self) -> Iterable[Hashable]:
        """Values that two flows share only if their forms are the same.

        A built-in flow's forms follow from its class and its non-numeric options, so no UFL is
        built. A user's flow may read anything, and is identified by the UFL that it returns.
        """
        if not self.is_built_in:
            return fingerprint(self.weak_form)
        parameters = self._constants.parameters
        choices = (value for name, value in vars(self.flow).items() if name not in parameters)
        return type(self.flow).__name__, *choices

    @property
    def problems(self) -> list["Problem"]:
        """The problems that hold the forms: this alone. A network has one for each kind of flow."""
        return [self]

    @property
    def end_conditions(self) -> list[EndCondition]:
        return self.boundary.conditions

    def has(self, trait: Callable[[WeakForm], bool]) -> bool:
        """Whether the flow has one of the traits in `weak_form.py`. If `is_built_in`, it has
        none."""
        return not self.is_built_in and self.derived(trait)

    def derived[T](self, function: Callable[[WeakForm], T]) -> T:
        """`function` of the weak form. It is cached for all flows that have the same forms."""
        if function not in self._cache:
            self._cache[function] = function(self.weak_form)
        return cast(T, self._cache[function])

    def on(self, mesh: Mesh) -> "Problem":
        """The same problem on another mesh. The two share their compiled forms."""
        if mesh is self.mesh:
            return self
        moved = copy.copy(self)
        moved.set_mesh(mesh)
        return moved

    @property
    def weak_form(self) -> WeakForm:
        self._weak_form = self._weak_form or self._kind(self.mesh, self.flow, self._constants)
        return self._weak_form

    def prepare_a_linear_step(self, unknowns: Array) -> None:
        """Adjust any constants that a semi-implicit step from these `unknowns` should read."""

    def vertex_rows(self, initial: bool = False) -> VertexRows | None:
        """The equations that replace those of the end nodes, or None for a closed curve.

        With `initial`, they are the linear equations for initial values, in which x and y decouple.
        """
        if not (vertices := self.boundary.vertices):
            return None
        if initial:
            vertices = [each._replace(condition=each.condition.at_the_start) for each in vertices]
        if initial not in self._vertex_equations:
            has_loads = self._kind is not WeakForm and self.weak_form.includes_end_forces
            scaling = Scaling(self.mesh, self.units.length, self.units.time, has_loads)
            self._vertex_equations[initial] = VertexEquations(vertices, scaling, self.units)
        terms = None
        if any(each.condition.reads_terms for each in vertices):
            terms = EndTerms(self.mesh, lambda mesh: self.on(mesh).assemblers("ends", end_forms))
        equations, tangents = self._vertex_equations[initial], self.boundary.outward_tangents
        return VertexRows(equations, self.mesh, terms, self.units, tangents)

    def complete(self, row: dict[str, float], state: Measured) -> None:
        """Add what the walls, the loads and the regions contribute to a row of diagnostics."""
        mesh, units = self.mesh, self.units
        ends = None if mesh.closed else units.length * mesh.x(state.unknowns[mesh.end_nodes])
        self.boundary.add_boundary_terms(row, ends, units.origin)

    def solve_once(self, forms: dict[str, Assembler], at: FormValues) -> Array:
        """The Newton update, one row per node, from the forms named "residual" and "matrix"."""
        matrix = BlockMatrix(forms["matrix"], self.mesh, ends=self.vertex_rows(initial=True))
        return solve_once(matrix, forms["residual"], at)

    def assemblers[W: WeakForm](
        self,
        purpose: str,
        build: Callable[[W], Mapping[str, Any]],
        check: Callable[[W], None] = lambda _: None,
    ) -> dict[str, Assembler]:
        """Assemblers for a set of forms, by name. The forms are built and compiled if need be.

        Args:
            purpose: The name under which the set is cached. It must always go with one `build`.
            build: Returns the UFL forms by name.
            check: Runs before any form is compiled, to report a user's mistake in clear words.
        """
        key = purpose, self.mesh.degree
        if key not in self._cache:
            weak: Any = self.weak_form
            forms, inputs = build(weak), (weak.space, weak.constant, lambda: check(weak), purpose)
            compiled = compile_for_cell_loop(list(forms.values()), *inputs)
            if compiled is None:
                return {
                    name: DolfinxAssembler.compiled(form, *inputs) for name, form in forms.items()
                }
            self._cache[key] = dict(zip(forms, compiled, strict=True))
        return {name: CellLoop(form, self.mesh) for name, form in self._cache[key].items()}

    def at(
        self,
        t: float,
        unknowns: Array,
        rate: Array | None = None,
        *,
        t_new: float | None = None,
        shift: float = 0.0,
        moving: bool = False,
    ) -> FormValues:
        """The values that the forms read when they are assembled at one state.

        The previous state is set to the lagged one, as it is in a run's first step.

        Args:
            t: The time of the lagged state since the start of the run, in the user's units.
            unknowns: The scaled unknowns, one row per node. rate: Their rate of change, or their
            increment in a semi-implicit step. By default zero. t_new: The time of the new state. By
            default `t`. shift: The Constant's entry `SHIFT`: see `units.py`. moving: Whether to
            call the flow's `numpy_velocity`, which otherwise counts as zero.
        """
        given = self._zeros.copy() if moving and self.has_numpy_velocity else self._zeros
        rate = self._zeros if rate is None else rate
        at = FormValues(unknowns, rate, given, unknowns, self._constants.values.copy())
        at.constants[DT] = self.units.time / shift if shift else math.inf
        at.constants[T_PREVIOUS] = self.units.start + t
        self.update(at, t, t if t_new is None else t_new, shift)
        return at

    def update(self, at: FormValues, t: float, t_new: float, shift: float) -> None:
        """Set the times and shift in `at`, and recompute any NumPy velocity from its unknowns."""
        constants, start, mesh = at.constants, self.units.start, self.mesh
        constants[T_LAGGED], constants[T_NEW], constants[SHIFT] = start + t, start + t_new, shift
        constants[ELAPSED] = t
        if at.given is not self._zeros:
            points, fields = (
                self.units.x(mesh.x(at.unknowns)),
                mesh.extra_fields(at.unknowns.copy()),
            )
            mesh.x(at.given)[:] = checked_numpy_velocity(self.flow, start + t, points, fields)

    def set_mesh(self, mesh: Mesh) -> None:
        """Move to `mesh` in place, adding the flow's fields and the ends' tangents to the mesh.

        Raises:
            InputError: If the matrix would need too much memory.
        """
        evolving = tuple(name for name, field in self._fields.items() if field.initial is not None)
        if (mesh.extras, mesh.evolving) != (self._extras, evolving):
            mesh = replace(mesh, extras=self._extras, evolving=evolving)
        own, tangents = mesh_of(self._curve), self.boundary.tangents
        is_alike = mesh.measure is own.measure and mesh.periodic == own.periodic
        if not (is_alike and (mesh.closed or mesh.end_tangents is tangents)):
            mesh = replace(mesh, measure=own.measure, periodic=own.periodic, end_tangents=tangents)
        self._check_the_size(mesh)
        self.mesh = mesh
        self._zeros = np.zeros((mesh.nodes, mesh.block))
        self._weak_form = None

    def _check_the_size(self, mesh: Mesh) -> None:
        matrix_bytes = 8 * mesh.nodes * (mesh.degree + 2) * mesh.block**2
        if matrix_bytes > limits.MAX_MATRIX_BYTES:
            raise InputError(
                f"{mesh.nodes:,} nodes of degree {mesh.degree} in R^{mesh.dimension} need a matrix "
                f"of {matrix_bytes / 1e9:.1f} GB; the limit is {limits.MAX_MATRIX_BYTES / 1e9:g} "
                "GB. Use fewer nodes."
            )
