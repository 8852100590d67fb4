"""From any UFL forms to vectors and matrices. It knows no flow."""

from fem_curves.process.fenicsx import require_fenicsx

require_fenicsx()
