"""The finite element machinery: mesh, space, compiling, assembly and linear solves."""

from fem_curves.process.fenicsx import require_fenicsx

require_fenicsx()
