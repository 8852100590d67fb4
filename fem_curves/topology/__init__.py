"""Networks of plane curves as NumPy arrays, and the surgery that cuts and rejoins curves."""
