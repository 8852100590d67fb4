"""The entry points, and all that surrounds the time loop of one run.

`entry_points.py` has the public functions, which call `launch.py`. That hands the run of one curve
to `single.py`, which adds the run folder and any finer runs, and a run in pieces to `family.py`.
"""
