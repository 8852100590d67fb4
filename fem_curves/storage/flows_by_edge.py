"""The [flow] table of a network, which says what flow each pair of regions has."""

import json
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from fem_curves.errors import InputError
from fem_curves.storage.layout import Table
from fem_curves.topology.graph import Name
from fem_curves.topology.network import Network, network_mesh

type Pair = tuple[Name, Name]


class FlowsByEdge[F]:
    """The function (left, right) -> flow that a [flow] table describes.

    The table's list `between` has the flows of some pairs of `regions`. Its table `surface` has
    that of the other edges beside the outside, and the rest of it has that of all remaining edges.
    `build` makes one flow from its table.
    """

    def __init__(self, table: Table, build: Callable[[Table], F]) -> None:
        usual = {key: value for key, value in table.items() if not key.startswith("surface.")}
        surface = _listed_tables("surface", [usual.pop("surface", {})])[0]
        # A flag or a sweep sets one key of that table.
        surface = surface | {
            key.removeprefix("surface."): table[key]
            for key in table.keys() - usual.keys() - {"surface"}
        }
        between, name = (
            _listed_tables("between", usual.pop("between", [])),
            {"name": usual.setdefault("name", "mullins")},
        )
        self._usual = build(usual)
        self._surface = build(name | surface) if surface else self._usual
        self._between: dict[Pair, F] = {}
        self._has_surface, self._pairs = bool(surface), list[Pair]()
        for each in map(dict, between):
            pair = each.pop("regions", None)
            if (
                not isinstance(pair, list)
                or len(pair) not in (1, 2)
                or not all(isinstance(k, int | str | None) for k in pair)
            ):
                raise InputError(
                    'Each table in `between` needs regions = ["a", "b"], or ["a"] for the edges '
                    f"between a region and the outside, and not {pair!r}."
                )
            self._pairs.append((pair[0], (*pair, None)[1]))
            self._between[self._pairs[-1]] = build(name | each)

    def __call__(self, left: Name, right: Name) -> F:
        default = self._surface if _is_surface((left, right)) else self._usual
        return self._between.get((left, right)) or self._between.get((right, left)) or default

    def table(self, describe: Callable[[F], Table]) -> Table:
        """The whole [flow] table, from a function that gives the table of one flow."""
        between = {pair: describe(flow) for pair, flow in self._between.items()}
        return _table(describe(self._usual), describe(self._surface), between)

    def check_against(self, network: Network) -> None:
        """Refuse a case file's flows that are ambiguous, or that `network` could never use."""
        graph = network_mesh(network).graph
        for pair in self._pairs:
            if unknown := set(pair) - {None, *graph.names}:
                raise InputError(f"`between` names {unknown.pop()!r}, which is not a region.")
        for both, count in Counter(map(frozenset, self._pairs)).items():
            if count > 1:
                names = " and ".join(
                    sorted(repr(k) if k is not None else "the outside" for k in both)
                )
                raise InputError(f"`between` has {count} flows for {names}. Keep one of them.")
        if self._has_surface and not any(map(_is_surface, map(graph.sides_of, range(graph.edges)))):
            raise InputError(
                "flow.surface is for the edges beside the outside, and this network has none. "
                "Leave it out."
            )


def shortest_table(flows: Mapping[Pair, Table]) -> Table:
    """A [flow] table that gives these pairs their flows, with the commonest as the defaults."""
    inner, outer = (
        Counter(json.dumps(flow) for pair, flow in flows.items() if _is_surface(pair) == side)
        for side in (False, True)
    )
    usual, surface = (json.loads(k.most_common(1)[0][0]) for k in (inner or outer, outer or inner))
    between: dict[Pair, Table] = {}
    for pair, flow in flows.items():
        is_usual = json.loads(json.dumps(flow)) == (surface if _is_surface(pair) else usual)
        if flows.get(pair[::-1], flow) != flow or not (is_usual or pair[::-1] in between):
            between[pair] = flow
    return _table(usual, surface, between)


def _table(usual: Table, surface: Table, between: Mapping[Pair, Table]) -> Table:
    listed = [{"regions": pair} | flow for pair, flow in between.items()]
    table = usual | ({"surface": surface} if surface != usual else {})
    return table | ({"between": listed} if listed else {})


def _is_surface(pair: Pair) -> bool:
    return pair.count(None) == 1


def _listed_tables(key: str, value: Any) -> list[Table]:
    if not isinstance(value, list) or not all(isinstance(each, dict) for each in value):
        raise InputError(f"`{key}` must hold tables, such as {{ key = value }}, not {value!r}.")
    return value
