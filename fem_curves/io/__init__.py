"""Curve files, case files and run folders."""
