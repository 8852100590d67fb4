"""Lets a case file name a flow of the package that has no short name."""

from fem_curves import DiffusiveFlow

__all__ = ["DiffusiveFlow"]
