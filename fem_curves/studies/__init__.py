"""Convergence studies, and the demos that the command runs."""
