"""Time schemes, one module each, behind `scheme.Scheme`."""

from fem_curves.process.fenicsx import require_fenicsx

require_fenicsx()
