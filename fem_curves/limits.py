"""The largest jobs that are accepted. `docs/reference.md` lists them."""

MAX_NODES = 2_000_000
MAX_DIMENSION = 16
MAX_DEGREE = 4
MAX_CONSTRAINTS = 4
MAX_FILE_BYTES = 200 * 10**6
MAX_FRAMES = 100_000
MAX_FRAME_BYTES = 4 * 10**9
MAX_MATRIX_BYTES = 2 * 10**9
MAX_CASES = MAX_CURVES = 100_000
MAX_PIECES = 1_000
MAX_PIXELS = 2**26

# Times scale like size⁴, and the forms hold higher powers still.
MIN_SIZE, MAX_SIZE = 1e-20, 1e20
