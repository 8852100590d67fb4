"""Curves as NumPy arrays: their meshes, measurements, contact tests and remeshing.

Nothing in this package imports FEniCSx. Start with `curve.Curve` and `mesh.Mesh`.
"""
