"""Convergence studies, and the experiments that `fem-curves demo` runs."""
