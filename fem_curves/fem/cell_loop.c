/* Runs FFCx's kernels over the cells, and adds up what they return.
 *
 * No mathematics lives here. Above this, `kernels.py` puts `cell_loop.h`, `job`, and `local`:
 * where a kernel has each entry of a cell's rows. Below it, it lists the forms.
 */
#define LOCAL(node, i) local[(node) * BLOCK + (i)]
#define ENDS 6 /* Two points in R³, of which an interval uses the first coordinates. */
#define PUBLIC __attribute__((visibility("default")))
#define UNROLLED _Pragma("GCC unroll 8")

typedef struct {
  const ufcx_form **ufcx;
  KERNEL((*kernel));
} compiled_form;

extern const compiled_form forms[];

PUBLIC const void *ufcx_of(int form) { return *forms[form].ufcx; }

/* Which of UFL's coefficients a form's kernels read in place k, or -1. */
PUBLIC int coefficient_position(int form, int k) {
  const ufcx_form *ufcx = *forms[form].ufcx;
  return k < ufcx->num_coefficients ? ufcx->original_coefficient_positions[k] : -1;
}

#define STATE \
  const double *unknowns, const double *rate, const double *given, const double *previous, \
      const double *constants
#define TABULATE(size) tabulate(run, unknowns, rate, given, previous, constants, first, element, size)

#if LANES == 8
#define GATHER(at) {at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7)}
#elif LANES == 4
#define GATHER(at) {at(0), at(1), at(2), at(3)}
#else
#define GATHER(at) {at(0), at(1)}
#endif
#define CELL(lane) (first + (lane < count ? lane : 0))
#define START(lane) run->cell_starts[CELL(lane)]
#define END(lane) run->cell_stops[CELL(lane)]
#define ROW(lane) field + (long)run->cell_nodes[CELL(lane) * NODES + a] * BLOCK
#define CONSTANTS (run->first_constants ? constants + run->first_constants[first] : constants)
#define ENTRY(lane) rows[lane][i]

/* What the form's kernel reads of the cells from `first` on: their ends, and then their rows.
 * It returns how many of the lanes are real cells, all of which have the same constants. */
static int gather(const job *run, STATE, long first, lanes *restrict in) {
  const ufcx_form *ufcx = *forms[run->form].ufcx;
  int count = run->cells - first < LANES ? run->cells - first : LANES;
  for (int lane = 1; run->first_constants && lane < count; lane++)
    if (run->first_constants[first + lane] != run->first_constants[first]) count = lane;
  in[0] = (lanes)GATHER(START);
  in[3] = (lanes)GATHER(END);
  for (int f = 0; f < ufcx->num_coefficients; f++) {
    const int position = ufcx->original_coefficient_positions[f];
    const double *field = (const double *[]){unknowns, rate, given, previous}[run->coefficient[position]];
    for (int a = 0; a < NODES; a++) {
      const double *rows[LANES] = GATHER(ROW);
      UNROLLED for (int i = 0; i < BLOCK; i++)
        in[ENDS + f * DOFS + LOCAL(a, i)] = (lanes)GATHER(ENTRY);
    }
  }
  return count;
}

static int tabulate(const job *run, STATE, long first, lanes *out, int size) {
  lanes in[ENDS + 4 * DOFS];
  const int count = gather(run, unknowns, rate, given, previous, constants, first, in);
  for (int k = 0; k < size; k++) out[k] = (lanes){0};
  forms[run->form].kernel(out, in + ENDS, CONSTANTS, in);
  return count;
}

/* The values of `number` forms from the job's on, which must all read what that one reads. */
PUBLIC void integrate(const job *run, STATE, int number, double *values) {
  long double sums[number]; /* So that rounding does not grow with the number of cells. */
  lanes in[ENDS + 4 * DOFS];
  for (int k = 0; k < number; k++) sums[k] = 0;
  for (long first = 0, count; first < run->cells; first += count) {
    count = gather(run, unknowns, rate, given, previous, constants, first, in);
    for (int k = 0; k < number; k++) {
      lanes element = {0};
      double batch = 0;
      forms[run->form + k].kernel(&element, in + ENDS, CONSTANTS, in);
      for (int lane = 0; lane < count; lane++) batch += element[lane];
      sums[k] += batch;
    }
  }
  for (int k = 0; k < number; k++) values[k] = sums[k];
}

PUBLIC void add_vector(const job *run, STATE, double *restrict vector) {
  lanes element[DOFS];
  for (long first = 0, count, lane; first < run->cells; first += count)
    for (lane = 0, count = TABULATE(DOFS); lane < count; lane++)
      UNROLLED for (int a = 0; a < NODES; a++) {
        double *row = vector + (long)run->cell_nodes[(first + lane) * NODES + a] * BLOCK;
        UNROLLED for (int i = 0; i < BLOCK; i++) row[i] += element[LOCAL(a, i)][lane];
      }
}

/* `blocks` is the value array of a PETSc BAIJ matrix, whose blocks are stored by columns. */
PUBLIC void add_matrix(const job *run, STATE, const int *cell_blocks, double *restrict blocks) {
  lanes element[DOFS * DOFS];
  for (long first = 0, count, lane; first < run->cells; first += count)
    for (lane = 0, count = TABULATE(DOFS * DOFS); lane < count; lane++)
      for (int a = 0; a < NODES; a++)
        for (int b = 0; b < NODES; b++) {
          double *block = blocks + (long)*cell_blocks++ * BLOCK * BLOCK;
          for (int j = 0; j < BLOCK; j++)
            UNROLLED for (int i = 0; i < BLOCK; i++)
              block[j * BLOCK + i] += element[LOCAL(a, i) * DOFS + LOCAL(b, j)][lane];
        }
}
