"""Upper limits on the size of a job, so that a mistyped number does not exhaust the memory.

`docs/reference.md` lists most of them for users.
"""

#: The number of nodes of a curve.
MAX_NODES = 2_000_000
#: The dimension d of the space that a curve lies in.
MAX_DIMENSION = 16
#: The polynomial degree of the finite elements.
MAX_DEGREE = 4
#: The number of a flow's constraints. The forms reserve this many Lagrange multipliers.
MAX_CONSTRAINTS = 4
#: The size of an input file, and of the contents of a zip archive.
MAX_FILE_BYTES = 200 * 10**6
#: The number of frames that a run saves, and their total size.
MAX_FRAMES = 100_000
MAX_FRAME_BYTES = 4 * 10**9
#: The size of the entries of the Jacobian matrix.
MAX_MATRIX_BYTES = 2 * 10**9
#: The number of cases in a sweep, and of curves in a file.
MAX_CASES = MAX_CURVES = 100_000
#: The number of pieces in a run that continues through pinch-offs.
MAX_PIECES = 1_000
#: The number of regions of a network that is generated, or read from a file.
MAX_GRAINS = 30_000
#: The number of pixels in an image. This is 8,192 × 8,192.
MAX_PIXELS = 2**26
#: The same for an image that is read as a network. This is 4,096 × 4,096.
MAX_NETWORK_PIXELS = 2**24

#: The extent of a curve, in the user's units. Times scale like size⁴ and the forms hold higher
#: powers still, all of which must stay within the range of a float.
MIN_SIZE, MAX_SIZE = 1e-20, 1e20
#: The most modes that `spectrum` finds.
MAX_MODES = 100
