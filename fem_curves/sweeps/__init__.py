"""Parameter sweeps: each case runs whole on one MPI rank."""
