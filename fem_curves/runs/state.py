"""The curve at one moment of a run, as users see it."""

from collections.abc import Callable
from functools import cached_property

from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.curves.elements import Array
from fem_curves.runs.snapshot import Snapshot


class State:
    """What callbacks and stop functions receive. Each part is computed only if it is used.

    Every diagnostic is also an attribute: `state.length` is `state.diagnostics["length"]`.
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
        # A flow that is older than this name may have a diagnostic of it.
        return self._snapshot.fields or self.diagnostics.get("fields", {})  # type: ignore[return-value]

    @property
    def curve(self) -> Curve:
        return computed_curve(self._snapshot.mesh, self.points)

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        return dict(self._snapshot.diagnostics)

    def __getattr__(self, name: str) -> float:
        if not name.startswith("_") and name != "diagnostics" and name in self.diagnostics:
            return self.diagnostics[name]
        raise AttributeError(f"A State has no {name!r}.")

    def __repr__(self) -> str:
        return f"<State at t = {self.t:.6g}, step {self.step}>"


type Callback = Callable[[State], object]
