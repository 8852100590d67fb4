"""Curve diffusion and elastic flow of curves in any dimension, on FEniCSx.

The public interface is the names in `__init__.pyi`, and those in the `__all__` of
`fem_curves.shapes` and `fem_curves.flows`. Every other module is private.
"""

import lazy_loader

from fem_curves.startup import load_mpi_before_dolfinx

__version__ = "0.5.0.dev0"

# Loaded on first use, so that curves, files and `--help` need neither FEniCSx nor its start-up.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

load_mpi_before_dolfinx()
