"""The operating system's side of a run, with no numerics.

These modules start FEniCSx, query the MPI launcher, run the C compiler, and handle file locks,
signals and progress bars.
"""
