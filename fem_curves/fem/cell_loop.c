/* Runs FFCx's kernels over the cells, and adds up what they return.
 *
 * No mathematics lives here. `kernels.py` defines DIM, NODES (a cell's), LANES and `inputs`
 * above this, and lists the forms below it. Our arrays hold one row a node, x and then y;
 * a kernel has x at every node and then y.
 */
#define BLOCK (2 * DIM)
#define DOFS (NODES * BLOCK)
#define LOCAL(node, i) (((i) / DIM * NODES + (node)) * DIM + (i) % DIM)

/* One number for each of LANES successive cells. */
typedef double lanes[LANES];

#if LANES > 1
#define INLINING __attribute__((flatten))
#define UNROLLED _Pragma("GCC unroll 256")
#else
#define INLINING
#define UNROLLED
#endif

/* A form's kernels for LANES cells. Once they are inlined and unrolled, the compiler works on
 * all of those cells at once, which is several times faster than one by one. */
#define BATCHED(name, size, kernels)                                                       \
  INLINING static void name(lanes *restrict out, const lanes *restrict in,                 \
                            const double *restrict c) {                                    \
    for (int lane = 0; lane < LANES; lane++) {                                             \
      double A[size], w[2 * DOFS];                                                         \
      const double ends[6] = {in[2 * DOFS][lane], 0, 0, in[2 * DOFS + 1][lane], 0, 0};     \
      UNROLLED for (int k = 0; k < (size); k++) A[k] = 0;                                  \
      UNROLLED for (int k = 0; k < 2 * DOFS; k++) w[k] = in[k][lane];                      \
      kernels;                                                                             \
      UNROLLED for (int k = 0; k < (size); k++) out[k][lane] = A[k];                       \
    }                                                                                      \
  }

typedef struct {
  const ufcx_form *ufcx;
  void (*batched)(lanes *, const lanes *, const double *);
} compiled_form;

extern const compiled_form forms[];

/* Computes the cells from `first` on, and returns how many of the lanes are real cells. */
static inline int tabulate(const inputs *run, long first, lanes *out) {
  const compiled_form *form = forms + run->form;
  const int count = run->cells - first < LANES ? run->cells - first : LANES;
  lanes in[2 * DOFS + 2];
  for (int lane = 0; lane < LANES; lane++) {
    const long cell = first + (lane < count ? lane : 0);
    for (int f = 0; f < form->ufcx->num_coefficients; f++) {
      const double *field = run->field[form->ufcx->original_coefficient_positions[f]];
      for (int a = 0; a < NODES; a++) {
        const double *row = field + (long)run->cell_nodes[cell * NODES + a] * BLOCK;
        UNROLLED for (int i = 0; i < BLOCK; i++) in[f * DOFS + LOCAL(a, i)][lane] = row[i];
      }
    }
    in[2 * DOFS][lane] = run->cell_ends[2 * cell];
    in[2 * DOFS + 1][lane] = run->cell_ends[2 * cell + 1];
  }
  form->batched(out, (const lanes *)in, run->constants);
  return count;
}

double add_scalar(const inputs *run) {
  long double sum = 0; /* So that rounding does not grow with the number of cells. */
  lanes element[1];
  for (long first = 0; first < run->cells; first += LANES)
    for (int lane = 0, count = tabulate(run, first, element); lane < count; lane++)
      sum += element[0][lane];
  return sum;
}

void add_vector(const inputs *run, double *restrict vector) {
  lanes element[DOFS];
  for (long first = 0; first < run->cells; first += LANES)
    for (int lane = 0, count = tabulate(run, first, element); lane < count; lane++)
      for (int a = 0; a < NODES; a++) {
        double *row = vector + (long)run->cell_nodes[(first + lane) * NODES + a] * BLOCK;
        UNROLLED for (int i = 0; i < BLOCK; i++) row[i] += element[LOCAL(a, i)][lane];
      }
}

/* `blocks` is the value array of a PETSc BAIJ matrix, whose blocks are stored by columns. */
void add_matrix(const inputs *run, const int *cell_blocks, double *restrict blocks) {
  lanes element[DOFS * DOFS];
  for (long first = 0; first < run->cells; first += LANES)
    for (int lane = 0, count = tabulate(run, first, element); lane < count; lane++)
      for (int a = 0; a < NODES; a++)
        for (int b = 0; b < NODES; b++) {
          double *block = blocks + (long)*cell_blocks++ * BLOCK * BLOCK;
          UNROLLED for (int j = 0; j < BLOCK; j++)
            UNROLLED for (int i = 0; i < BLOCK; i++)
              block[j * BLOCK + i] += element[LOCAL(a, i) * DOFS + LOCAL(b, j)][lane];
        }
}
