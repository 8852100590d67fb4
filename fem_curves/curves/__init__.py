"""Curves as NumPy arrays: their elements, their measures, and new nodes on them."""
