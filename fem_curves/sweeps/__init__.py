"""Parameter sweeps, which run every combination of the values in a case file's [sweep] table.

Each combination is a case, and is run from start to end by one MPI rank. Start reading at `job.py`.
"""
