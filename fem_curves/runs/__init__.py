"""Everything that belongs to one run of one curve, except for files.

A `plan.Plan` holds the checked arguments. `loop.run` takes the time steps and shows each one to
the monitors in `monitors/`, which save frames, ask for new meshes and end the run. The saved data
collect in a `record.Record`, from which the user's `result.Result` is made.
"""
