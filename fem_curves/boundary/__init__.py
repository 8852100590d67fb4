"""What holds a curve: the conditions at its ends, its walls, and the region of its material.

`from_arguments.py` turns a call's `ends`, `walls` and `inside` into one explicit `Boundary`, once.
Nothing later infers any of it from the curve.

An end condition reaches the solver in four steps:

1. The user's `End`, in `ends.py`, states the end's place, tangent, load and flux.
2. `end_law.py` holds those statements as equations in UFL, and evaluates them in NumPy.
3. `EndCondition` adds the flow's own force and its `natural_conditions.py`. It is one kind of
   `VertexCondition`. The others join periodic ends, in `vertices.py`, and `junctions.py`.
4. `fem/vertex_rows.py` puts the equations of all vertices in place of those of their nodes.
"""

from fem_curves.process.fenicsx import require_fenicsx

require_fenicsx()
