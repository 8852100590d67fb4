"""`State`, the user's view of the curve at one moment of a run. It wraps a `Snapshot`."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.networks.mesh import NetworkMesh
from fem_curves.networks.network import Network, computed_network
from fem_curves.runs.snapshot import Snapshot

if TYPE_CHECKING:  # Reading a result must not need FEniCSx.
    from fem_curves.fem.dolfinx_curve import DolfinxCurve


class State:
    """The curve at one moment of a run, as callbacks and stop functions receive it.

    Each attribute is computed only if it is used. Every diagnostic is also an attribute, so that
    `state.length` is `state.diagnostics["length"]`. The arrays are read-only.

    Attributes:
        t: The time. In a run in pieces, it counts from the start of the whole run.
        step: The number of time steps taken so far.
        points: The nodes, as an (n, d) array. On an adaptive mesh, n changes during the run.
        y: The second unknown, y = x_ρρ / |x_ρ|², at the nodes, as an (n, d) array.
        fields: The flow's own fields by name, each with one value for each node.
        curve: The state as a `Curve`.
        network: In the run of a network, the state as a `Network`. There is then no `curve`.
        diagnostics: The present value of each of `Result.diagnostics`, by name. These include
            "length", "energy", "mesh_ratio", "max_curvature" and, in the plane, "area".

    Example:
        >>> import fem_curves as fc
        >>> def is_short(state):
        ...     return state.length - 9.5
        >>> result = fc.evolve(fc.shapes.ellipse(nodes=128), fc.CurveDiffusion(), stop=is_short)
        >>> print(result.stopped_by, round(result.final.length, 3))
        is_short 9.5
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self.t = snapshot.units.start + snapshot.t
        self.step, self._snapshot = snapshot.step, snapshot

    @property
    def points(self) -> Array:
        """The nodes, as an (n, d) array."""
        return self._snapshot.points

    @property
    def y(self) -> Array:
        """x_ρρ / |x_ρ|² at the nodes."""
        return self._snapshot.y

    @property
    def fields(self) -> dict[str, Array]:
        """The flow's own fields at the nodes, by name."""
        # A flow without fields may have a diagnostic named "fields", which must stay reachable.
        return self._snapshot.fields or self.diagnostics.get("fields", {})  # type: ignore[return-value]

    @property
    def curve(self) -> Curve:
        """The state as a `Curve`."""
        if isinstance(self._snapshot.mesh, NetworkMesh):
            raise InputError("This state has a network, and not one curve. Use state.network.")
        return computed_curve(self._snapshot.mesh, self.points)

    @property
    def network(self) -> Network:
        """The state as a `Network`, in the run of a network."""
        if not isinstance(mesh := self._snapshot.mesh, NetworkMesh):
            raise AttributeError  # Python then looks for a diagnostic of this name.
        return computed_network(mesh, self.points)

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        """The present value of each diagnostic, by name."""
        return dict(self._snapshot.diagnostics)

    def to_dolfinx(self, degree: int | None = None) -> "DolfinxCurve":
        """Convert the state to a DOLFINx mesh, with the curvature and the fields as Functions.

        Args:
            degree: As for `Result.to_dolfinx`.
        """
        from fem_curves.fem.dolfinx_curve import dolfinx_curve

        if isinstance(self._snapshot.mesh, NetworkMesh):
            raise InputError("A network has no DOLFINx mesh. Use its edges' curves.")
        return dolfinx_curve(*self._snapshot.frame._replace(t=self.t), degree)

    def __getattr__(self, name: str) -> float:
        if not name.startswith("_") and name != "diagnostics" and name in self.diagnostics:
            return self.diagnostics[name]
        raise AttributeError(f"A State has no {name!r}.")

    def __repr__(self) -> str:
        return f"<State at t = {self.t:.6g}, step {self.step}>"


type Callback = Callable[[State], object]
