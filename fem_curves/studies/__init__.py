"""Convergence studies, sweeps and the paper's experiments."""
