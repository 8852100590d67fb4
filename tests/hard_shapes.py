"""Thin, spiky and rough curves, given by their corners alone, and a hard flow."""

from dataclasses import dataclass

import numpy as np
import shapely

import fem_curves as fc


@dataclass(frozen=True)
class Electromigration(fc.CurveDiffusion):
    """It moves a circle along as it is, and sweeps its nodes to the rear."""

    force: float = 1.0

    def extra_velocity(self, g):
        return g.params.force * g.curvature[0] * g.normal


def polar(radius, angle):
    return np.column_stack((radius * np.cos(angle), radius * np.sin(angle)))


def rectangle(width):
    return fc.Curve([[0, 0], [width, 0], [width, 1], [0, 1]])


def star(tips=12):
    return fc.Curve(polar(np.tile([1, 0.05], tips), np.pi * np.arange(2 * tips) / tips))


def needle(degrees=0.3):
    half = np.tan(np.radians(degrees) / 2)
    return fc.Curve([[0, 0], [1, -half], [1, half]])


def spiral(turns=5, points=400):
    """A strip that is half as wide as its pitch."""
    angle = np.linspace(0, 2 * np.pi * turns, points * turns)
    middle = 1 + angle / (2 * np.pi)
    return fc.Curve(np.vstack((polar(middle + 0.25, angle), polar(middle - 0.25, angle)[::-1])))


def koch(levels=4):
    z = np.exp(2j * np.pi * np.arange(3) / 3)
    for _ in range(levels):
        places = np.array([0, 1, 1 + np.exp(-1j * np.pi / 3), 2]) / 3
        z = (z[:, None] + np.outer(np.roll(z, -1) - z, places)).ravel()
    return fc.Curve(np.column_stack((z.real, z.imag)))


def limacon():
    """r = 1 + 2 cos u"""
    u = 2 * np.pi * np.arange(1024) / 1024
    return fc.Curve(polar(1 + 2 * np.cos(u), u), degree=4)


def random_polygon(seed):
    """Random points, in a random order from which crossings are then taken out."""
    random = np.random.default_rng(seed)
    points = random.uniform(size=(random.integers(4, 20), 2))
    while not shapely.LinearRing(points).is_simple:
        edges = shapely.linestrings(np.stack((points, np.roll(points, -1, axis=0)), axis=1))
        i, j = np.argwhere(np.triu(shapely.crosses(edges[:, None].copy(), edges)))[0]
        points[i + 1 : j + 1] = points[j:i:-1].copy()
    return fc.Curve(points)
