"""Assembles UFL forms into vectors and matrices. Nothing here depends on a particular flow."""

from fem_curves.process.fenicsx import require_fenicsx

require_fenicsx()
