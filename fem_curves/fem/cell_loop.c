/* Runs FFCx's kernels over the cells, and adds up what they return.
 *
 * No mathematics lives here. Above this, `kernels.py` defines BLOCK (the length of a node's row),
 * NODES (a cell's), LANES, `job`, and `local`: where a kernel has each entry of a cell's rows.
 * Below it, it lists the forms.
 */
#define DOFS (NODES * BLOCK)
#define INPUTS (3 * DOFS)
#define LOCAL(node, i) local[(node) * BLOCK + (i)]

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
      double A[size], w[INPUTS];                                                         \
      const double ends[6] = {in[INPUTS][lane], 0, 0, in[INPUTS + 1][lane], 0, 0};     \
      UNROLLED for (int k = 0; k < (size); k++) A[k] = 0;                                  \
      UNROLLED for (int k = 0; k < INPUTS; k++) w[k] = in[k][lane];                      \
      kernels;                                                                             \
      UNROLLED for (int k = 0; k < (size); k++) out[k][lane] = A[k];                       \
    }                                                                                      \
  }

typedef struct {
  const ufcx_form *ufcx;
  void (*batched)(lanes *, const lanes *, const double *);
} compiled_form;

extern const compiled_form forms[];

const void *ufcx_of(int form) { return forms[form].ufcx; }

/* Which of UFL's coefficients a form's kernels read in place k, or -1. */
int coefficient_position(int form, int k) {
  const ufcx_form *ufcx = forms[form].ufcx;
  return k < ufcx->num_coefficients ? ufcx->original_coefficient_positions[k] : -1;
}

#define STATE const double *unknowns, const double *rate, const double *given, const double *constants
#define TABULATE tabulate(run, unknowns, rate, given, constants, first, element)

/* Computes the cells from `first` on, and returns how many of the lanes are real cells. */
static inline int tabulate(const job *run, STATE, long first, lanes *out) {
  const compiled_form *form = forms + run->form;
  const int count = run->cells - first < LANES ? run->cells - first : LANES;
  lanes in[INPUTS + 2];
  for (int lane = 0; lane < LANES; lane++) {
    const long cell = first + (lane < count ? lane : 0);
    for (int f = 0; f < form->ufcx->num_coefficients; f++) {
      const int position = form->ufcx->original_coefficient_positions[f];
      const double *field = (const double *[]){unknowns, rate, given}[run->coefficient[position]];
      for (int a = 0; a < NODES; a++) {
        const double *row = field + (long)run->cell_nodes[cell * NODES + a] * BLOCK;
        UNROLLED for (int i = 0; i < BLOCK; i++) in[f * DOFS + LOCAL(a, i)][lane] = row[i];
      }
    }
    in[INPUTS][lane] = run->cell_ends[cell];
    in[INPUTS + 1][lane] = run->cell_ends[cell + 1];
  }
  form->batched(out, (const lanes *)in, constants);
  return count;
}

double add_scalar(const job *run, STATE) {
  long double sum = 0; /* So that rounding does not grow with the number of cells. */
  lanes element[1];
  for (long first = 0; first < run->cells; first += LANES)
    for (int lane = 0, count = TABULATE; lane < count; lane++)
      sum += element[0][lane];
  return sum;
}

void add_vector(const job *run, STATE, double *restrict vector) {
  lanes element[DOFS];
  for (long first = 0; first < run->cells; first += LANES)
    for (int lane = 0, count = TABULATE; lane < count; lane++)
      for (int a = 0; a < NODES; a++) {
        double *row = vector + (long)run->cell_nodes[(first + lane) * NODES + a] * BLOCK;
        UNROLLED for (int i = 0; i < BLOCK; i++) row[i] += element[LOCAL(a, i)][lane];
      }
}

/* `blocks` is the value array of a PETSc BAIJ matrix, whose blocks are stored by columns. */
void add_matrix(const job *run, STATE, const int *cell_blocks, double *restrict blocks) {
  lanes element[DOFS * DOFS];
  for (long first = 0; first < run->cells; first += LANES)
    for (int lane = 0, count = TABULATE; lane < count; lane++)
      for (int a = 0; a < NODES; a++)
        for (int b = 0; b < NODES; b++) {
          double *block = blocks + (long)*cell_blocks++ * BLOCK * BLOCK;
          UNROLLED for (int j = 0; j < BLOCK; j++)
            UNROLLED for (int i = 0; i < BLOCK; i++)
              block[j * BLOCK + i] += element[LOCAL(a, i) * DOFS + LOCAL(b, j)][lane];
        }
}
