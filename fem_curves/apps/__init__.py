"""What is built on runs: the `fem-curves` command, sweeps, convergence studies and demos."""
