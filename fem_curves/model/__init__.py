"""The mathematics of a job, in UFL: its flow, and the ends, junctions and walls that hold it.

Start with `flow.py` and `builtin.py` for the flow, and with `boundary.py` for the rest.
"""

from fem_curves.startup import require_fenicsx

require_fenicsx()
