"""The finite element machinery: mesh, space, compiling, assembly and linear solves."""

from fem_curves.backend import require_fenicsx

require_fenicsx()
