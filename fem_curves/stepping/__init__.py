"""The time schemes, and the algebraic systems that they solve.

`scheme.py` defines what a run needs of a scheme. The schemes are in `bdf.py` and `fixed_steps.py`,
and reach PETSc through `system.py`.
"""

from fem_curves.startup import require_fenicsx

require_fenicsx()
