/* What the loop and the kernels share. `kernels.py` defines BLOCK (the length of a node's row)
 * and NODES (a cell's) above it.
 */
#include <math.h>
#include <ufcx.h>

#define DOFS (NODES * BLOCK)

/* As many cells as a register holds, unless their matrices would crowd the stack. */
#if DOFS > 64 || !defined(__AVX__)
#define LANES 2
#elif defined(__AVX512F__)
#define LANES 8
#else
#define LANES 4
#endif

/* One number for each of LANES successive cells. */
typedef double lanes __attribute__((vector_size(8 * LANES)));

#define SPREAD(number_or_lanes) ((number_or_lanes) - (lanes){0})
#define EACH_LANE for (int lane = 0; lane < LANES; lane++)

/* Adds the element tensors of LANES cells to A. */
#define KERNEL(name)                                                                   \
  void name(lanes *restrict A, const lanes *restrict w, const double *restrict c,      \
            const lanes *restrict coordinate_dofs)
