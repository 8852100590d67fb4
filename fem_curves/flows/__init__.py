"""The flows: laws of motion, written in UFL. `docs/extending.md` shows how to write your own."""

from fem_curves.process.fenicsx import require_fenicsx

require_fenicsx()

from fem_curves.flows.anisotropic import AnisotropicDiffusion, AnisotropicShortening
from fem_curves.flows.base import Constraint, Flow
from fem_curves.flows.builtin import CurveDiffusion, CurveShortening, ElasticFlow
from fem_curves.flows.energy import DiffusiveFlow, GradientFlow
from fem_curves.flows.fields import field
from fem_curves.flows.geometry import Geometry
from fem_curves.flows.gradient_fields import gradient_field
from fem_curves.flows.mullins import MullinsFlow
from fem_curves.flows.surfaces import MeanCurvatureFlow, SurfaceDiffusion, WillmoreFlow
from fem_curves.flows.terms import F1, F2, F3, lumped, stiffness, weighted_mass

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
