"""A flow as a finite element problem: its weak form, units, end conditions and initial values.

Start with `weak_form.py`, which builds the UFL, and `problem.py`, through which the time schemes
assemble it.
"""

from fem_curves.process.fenicsx import require_fenicsx

require_fenicsx()
