/* Runs one of FFCx's kernels over the cells, and adds up what it returns.
 *
 * No mathematics lives here. DIM and NODES (a cell's) are defined when this is compiled.
 * Arrays hold one row a node, x and then y; a kernel has x at every node and then y.
 */
#include <string.h>

#define BLOCK (2 * DIM)
#define DOFS (NODES * BLOCK)
#define LOCAL(node, i) (((i) / DIM * NODES + (node)) * DIM + (i) % DIM)

typedef void (*kernel)(double *, const double *, const double *, const double *,
                       const int *, const unsigned char *, void *);

typedef struct {
  void *kernel;
  int cells, fields;
  double *field[2];
  double *constants, *geometry;
  int *cell_nodes;
} integral;

static inline void tabulate(const integral *form, long cell, double *element) {
  double w[2 * DOFS];
  const int *nodes = form->cell_nodes + cell * NODES;
  for (int f = 0; f < form->fields; f++)
    for (int a = 0; a < NODES; a++)
      for (int i = 0; i < BLOCK; i++)
        w[f * DOFS + LOCAL(a, i)] = form->field[f][(long)nodes[a] * BLOCK + i];
  ((kernel)form->kernel)(element, w, form->constants, form->geometry + 6 * cell, 0, 0, 0);
}

double add_scalar(const integral *form) {
  /* Compensated, so that rounding does not grow with the number of cells. */
  double sum = 0, lost = 0;
  for (long cell = 0; cell < form->cells; cell++) {
    double element = 0;
    tabulate(form, cell, &element);
    const double term = element - lost, next = sum + term;
    lost = (next - sum) - term;
    sum = next;
  }
  return sum;
}

void add_vector(const integral *form, double *restrict vector) {
  for (long cell = 0; cell < form->cells; cell++) {
    double element[DOFS] = {0};
    tabulate(form, cell, element);
    for (int a = 0; a < NODES; a++) {
      double *restrict row = vector + (long)form->cell_nodes[cell * NODES + a] * BLOCK;
      for (int i = 0; i < BLOCK; i++) row[i] += element[LOCAL(a, i)];
    }
  }
}

/* `blocks` is the value array of a PETSc BAIJ matrix, whose blocks are stored by columns. */
void add_matrix(const integral *form, const int *cell_blocks, double *restrict blocks) {
  double element[DOFS * DOFS];
  for (long cell = 0; cell < form->cells; cell++) {
    memset(element, 0, sizeof element);
    tabulate(form, cell, element);
    for (int a = 0; a < NODES; a++)
      for (int b = 0; b < NODES; b++) {
        double *restrict block = blocks + (long)*cell_blocks++ * BLOCK * BLOCK;
        for (int j = 0; j < BLOCK; j++)
          for (int i = 0; i < BLOCK; i++)
            block[j * BLOCK + i] += element[LOCAL(a, i) * DOFS + LOCAL(b, j)];
      }
  }
}
