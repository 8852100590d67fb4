"""Curves, walls and regions as NumPy arrays. Start with `curve.Curve` and `mesh.Mesh`."""
