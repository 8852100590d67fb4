"""The flows: laws of motion, written in UFL. `docs/extending.md` shows how to write your own."""

from fem_curves.model.builtin import CurveDiffusion, CurveShortening, ElasticFlow
from fem_curves.model.energy import DiffusiveFlow, GradientFlow, gradient_field
from fem_curves.model.flow import Constraint, Flow, field
from fem_curves.model.geometry import Geometry
from fem_curves.model.interfaces import (
    AnisotropicDiffusion,
    AnisotropicShortening,
    MeanCurvatureFlow,
    MullinsFlow,
    SurfaceDiffusion,
    WillmoreFlow,
)
from fem_curves.model.terms import F1, F2, F3, lumped, stiffness, weighted_mass

__all__ = [
    "F1",
    "F2",
    "F3",
    "AnisotropicDiffusion",
    "AnisotropicShortening",
    "Constraint",
    "CurveDiffusion",
    "CurveShortening",
    "DiffusiveFlow",
    "ElasticFlow",
    "Flow",
    "Geometry",
    "GradientFlow",
    "MeanCurvatureFlow",
    "MullinsFlow",
    "SurfaceDiffusion",
    "WillmoreFlow",
    "field",
    "gradient_field",
    "lumped",
    "stiffness",
    "weighted_mass",
]
