"""Networks and flows that several test files use."""

import numpy as np

import fem_curves as fc

CURVATURE, DIFFUSION = fc.MullinsFlow(), fc.MullinsFlow(mobility=0, diffusivity=1)
ROUGH = fc.Adaptive(1e-3)


def upright(x, solid_on_the_right=True):
    return fc.Sliding(90, on=fc.Line((x, 0), (0, 1 if solid_on_the_right else -1)))


FLOOR = fc.Sliding(90, on=fc.Line())


def straight(a, b, left, right, chords=12):
    return fc.Edge(np.linspace(a, b, chords + 1), left, right)


def star(tips, centre=(0, 0)):
    """Straight edges from `centre` to pins, anticlockwise, with the regions 0, 1, ... between."""
    n = len(tips)
    return fc.Network([straight(centre, tip, k, (k - 1) % n) for k, tip in enumerate(tips)])


def grain(sides, chords=12):
    """A regular polygon "in", with a spoke from each corner to a pin."""
    u = 2 * np.pi * np.arange(sides + 1) / sides
    corners = np.column_stack((np.cos(u), np.sin(u)))
    rim = [straight(corners[k], corners[k + 1], "in", k, chords) for k in range(sides)]
    spokes = [
        straight(corners[k], 3 * corners[k], k, (k - 1) % sides, chords) for k in range(sides)
    ]
    return fc.Network(rim + spokes)


def bar():
    """Pins at (±1, ±0.5), joined to an upright bar that must flip."""
    top, bottom = (0, 0.3), (0, -0.3)
    return fc.Network(
        [
            straight(bottom, top, "west", "east"),
            straight(top, (1, 0.5), "north", "east"),
            straight(top, (-1, 0.5), "west", "north"),
            straight(bottom, (1, -0.5), "east", "south"),
            straight(bottom, (-1, -0.5), "south", "west"),
        ]
    )


def honeycomb(rows=2, columns=2, jitter=0.0, seed=0):
    """Periodic hexagons of side 1, with their corners moved at random by up to `jitter`."""
    width, height = np.sqrt(3), 1.5
    moves = np.random.default_rng(seed).uniform(-jitter, jitter, (rows, columns, 2, 2))

    def cell(i, j):  # Odd rows are shifted by half a cell, so `j` counts half cells.
        return (i % rows) * columns + (j // 2) % columns

    def corner(i, j, is_top):
        centre = np.array([j * width / 2, i * height + (1 if is_top else -1)])
        return centre + moves[i % rows, (j // 2) % columns, int(is_top)]

    edges = []
    for i in range(rows):
        for j in range(i % 2, 2 * columns, 2):
            top = corner(i, j, True)
            edges += [
                straight(top, corner(i + 2, j, False), cell(i + 1, j - 1), cell(i + 1, j + 1)),
                straight(top, corner(i + 1, j - 1, False), cell(i, j), cell(i + 1, j - 1)),
                straight(top, corner(i + 1, j + 1, False), cell(i + 1, j + 1), cell(i, j)),
            ]
    return fc.Network(edges, period=(columns * width, rows * height))


def with_surfaces(tension, mobility=1.0):
    """Diffusing surfaces of tension 1, and boundaries that move by their curvature."""
    boundary = fc.MullinsFlow(tension, mobility)
    return lambda left, right: DIFFUSION if None in (left, right) else boundary


def leaving_directions(network, point):
    """The unit tangent with which each edge leaves `point`, by the edge's regions."""
    found = {}
    for edge in network.edges:
        x = edge.curve.resampled(4001).points
        for line in (x, x[::-1]):
            if np.allclose(line[0], point, atol=1e-7):
                slope = -3 * line[0] + 4 * line[1] - line[2]
                found[frozenset((edge.left, edge.right))] = slope / np.linalg.norm(slope)
    return found


def angle_between(a, b):
    return np.degrees(np.arccos(a @ b))


def rebuilt(network, reverse=(), names=lambda name: name, scale=1.0, shift=0.0):
    edges = []
    for k, edge in enumerate(network.edges):
        x, left, right = (
            scale * edge.points + shift,
            *(n and names(n) for n in (edge.left, edge.right)),
        )
        edges.append(fc.Edge(x[::-1], right, left) if k in reverse else fc.Edge(x, left, right))
    return fc.Network(edges)
