"""The process: starting FEniCSx, the MPI launcher, and signals."""
