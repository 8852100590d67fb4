"""A flow as a finite element problem: its weak form, units, ends and first values."""

from fem_curves.process.fenicsx import require_fenicsx

require_fenicsx()
