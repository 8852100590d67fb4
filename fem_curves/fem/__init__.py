"""A flow as a finite element problem, and its assembly.

Start with `weak_form.py`, which builds the UFL, and `problem.py`, through which the time schemes
assemble it.
"""

from fem_curves.startup import require_fenicsx

require_fenicsx()
