/* The state of admm.c: how f, u, d and b lie in memory, and the constants of a step.
 *
 * The state is one float32 array of shape (depth, height + 2, fields, 2, half_size), which
 * core/native_iterate.py allocates. A single page has depth 1. Each row of pixels holds its fields
 * side by side, so that all that a step needs of the row is close together:
 *
 *     f, u                 one field each
 *     target = d - b       one field for each axis; the update of u reads it, so it stands for d
 *     b                    one field for each axis
 *     the anchor d^k       one field for each axis; only if there are several inner steps
 *     a last field         optional: the data weight less 1, or a joint penalty's companion plane
 *
 * A difference lives on the edge between two neighbouring pixels. It is stored with the first of
 * them, so a pixel holds the edges to its right, below it, and towards the next page.
 *
 * Each field stores its even columns and then its odd ones, as two half rows. The pixels of one
 * colour of a chessboard are thus contiguous. A zero row above and below each page, and at least
 * PAD zeros after each half row, stand in for the neighbours and edges that a border lacks.
 *
 * All but the data weights are in units of the prox's threshold.
 */
#pragma once

#include <stddef.h>

enum { PAD = 16 }; /* floats in the widest vector, and in one cache line */
enum Axis { X, Y, Z };
enum Field { NOISY, IMAGE, EDGE_FIELDS }; /* f, u, and the first of the fields on edges */
enum EdgeField { TARGET, DUAL, ANCHOR };  /* d - b, b and d^k */
enum LastField { NO_LAST_FIELD, DATA_WEIGHTS, COMPANION };
enum Prox { SOFT, FIRM, L1_MINUS_L2, TL1_ONE_STEP, TL1_ITERATED, TL1_JOINT }; /* see admm_prox.h */

/* The state array, its dimensions, and two tables that depend on them. */
typedef struct {
    float *state;
    int axes, depth, height, width;
    int anchored;   /* whether d^k is stored; with one inner step it is d itself */
    int last_field; /* an enum LastField */
    float z_weight; /* of the penalty, and so of beta, between pages */
    ptrdiff_t half_size, row_size, page_size; /* in floats */
    /* (3, 3, 2, half_size): 1 over the diagonal of I + beta/mu D^T D, for a row with 0, 1 or 2
     * neighbours along z and along y. It is 0 in the padding, which keeps u at 0 there. */
    float *gain;
    float *has_right; /* (2, half_size): 1 where a pixel has a right neighbour, and else 0 */
} Grid;

/* The constants of an ADMM step. */
typedef struct {
    float beta_over_mu;
    float beta_tau;   /* beta / (beta + eta) */
    float relaxation; /* r; 1 is the paper's step */
    float shape;      /* TL1: threshold / a.  FIRM: the ramp's slope.  L1_MINUS_L2: alpha. */
    float tau_rho;    /* for TL1 */
    int prox;         /* an enum Prox */
    int newton_steps; /* for TL1_ITERATED */
    float lowest, highest; /* the bounds on u. They must enclose 0, or the padding would change. */
    int measures;          /* whether the norms of the last step are wanted */
} Step;

typedef struct {
    double change, residual, removed; /* |u - previous u|^2, |D u - d|^2 and |u - f|^2 */
} SquaredNorms;

/* The start of row y of page z. Rows -1 and `height` are the rows of zeros. */
static inline float *row_at(const Grid *grid, int z, int y)
{
    return grid->state + z * grid->page_size + (y + 1) * grid->row_size;
}

/* Where a field's even or odd columns start within a row. */
static inline ptrdiff_t field(const Grid *grid, int index, int odd)
{
    return (2 * index + odd) * grid->half_size;
}

/* Where the even or odd columns of d - b, b or d^k along one axis start within a row. */
static inline ptrdiff_t edge_field(const Grid *grid, enum EdgeField kind, int axis, int odd)
{
    return field(grid, EDGE_FIELDS + kind * grid->axes + axis, odd);
}

/* Where the even or odd columns of the last field start within a row. */
static inline ptrdiff_t last_field(const Grid *grid, int odd)
{
    return grid->row_size + field(grid, -1, odd);
}

static inline int within(int index, int length) { return 0 <= index && index < length; }

/* How many neighbours a pixel has along an axis: 2 inside, and 1 less for each border it is on. */
static inline int neighbours_along(int index, int length)
{
    return (index > 0) + (index < length - 1);
}
