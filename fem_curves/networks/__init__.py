"""Networks of plane curves as NumPy arrays: how their edges join, their mesh, and their regions."""
