"""The time schemes, and the algebraic systems that they solve.

`scheme.py` defines what a run needs of a scheme, and is the place to start. The two schemes are in
`bdf.py` and `semi_implicit.py`. Both reach PETSc through `system.py`.
"""

from fem_curves.process.fenicsx import require_fenicsx

require_fenicsx()
