/* The leading eigenvectors of LANES symmetric matrices at once, one in each lane. Compiled once
 * per instruction set: see dispatch.h.
 *
 * Few eigenvalues of a group stand above its noise, so only those are found: Householder
 * reflections make the matrix tridiagonal, bisection finds them, and inverse iteration their
 * vectors (Golub and Van Loan, Matrix Computations, chapter 8). The matrices have a trace of at
 * most 1 and no negative eigenvalue.
 */

#define TINY 1e-30f /* keeps divisors above 0 */
/* Derived: from a floor of 1e-6, so many steps find an eigenvalue to within 0.05%. */
#define BISECTIONS 14
#define INVERSE_ITERATIONS 3
#define MIN_RELATIVE_PIVOT 1e-6f /* of the eigenvalue: a few times float32's rounding */

/* The matrices, their tridiagonal forms T, and the results. */
#define Eigen VARIANT(Eigen)
typedef struct {
    vec matrix[MAX_GROUP][MAX_GROUP + 1]; /* its lower triangle; the odd length suits the cache */
    vec diagonal[MAX_GROUP], off_diagonal[MAX_GROUP]; /* T[i][i] and T[i][i - 1] */
    vec values[MAX_GROUP], vectors[MAX_GROUP][MAX_GROUP + 1]; /* the largest first */
} Eigen;

/* The sum of x[i] y[i] for i < n, in each lane. Four partial sums need not wait for each other. */
INLINE vec VARIANT(dot)(const vec *x, const vec *y, ptrdiff_t n)
{
    vec sums[4] = {{0}, {0}, {0}, {0}};
    ptrdiff_t i = 0;
    for (; i + 4 <= n; i += 4)
        for (ptrdiff_t j = 0; j < 4; j++) sums[j] += x[i + j] * y[i + j];
    for (; i < n; i++) sums[0] += x[i] * y[i];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* sum[i] += factor x[i] for i < n, in each lane. */
INLINE void VARIANT(add_multiple)(vec *restrict sum, vec factor, const vec *restrict x, ptrdiff_t n)
{
#pragma GCC unroll 4
    for (ptrdiff_t i = 0; i < n; i++) sum[i] += factor * x[i];
}

/* Reduces the n x n matrix A to the tridiagonal T, which has the same eigenvalues.
 *
 * From the last row up, a Householder reflection H = I - v v', with |v|^2 = 2, clears row k to the
 * left of its off-diagonal entry. It changes the k x k block above that row into
 *
 *     H A H = A - v w' - w v',   where w = A v - (v' A v / 2) v.
 *
 * Each v is left in the row that it cleared, for `leading_eigenvectors`. */
INLINE void VARIANT(tridiagonalise)(Eigen *e, ptrdiff_t n)
{
    for (ptrdiff_t k = n - 1; k > 0; k--) {
        vec *v = e->matrix[k], w[MAX_GROUP];
        vec square = VARIANT(dot)(v, v, k);
        vec length = with_sign(root(square), v[k - 1]); /* this sign avoids cancellation */
        /* A row that is already clear gets v = 0, which reflects nothing. */
        vec scale = choose(square > TINY, 1 / root(square + length * v[k - 1] + TINY), splat(0));
        e->diagonal[k] = v[k];
        e->off_diagonal[k] = -length;
        v[k - 1] += length;
        for (ptrdiff_t i = 0; i < k; i++) v[i] *= scale;
        for (ptrdiff_t i = 0; i < k; i++) { /* w = A v, from the lower triangle alone */
            w[i] = VARIANT(dot)(e->matrix[i], v, i + 1);
            VARIANT(add_multiple)(w, v[i], e->matrix[i], i);
        }
        VARIANT(add_multiple)(w, -0.5f * VARIANT(dot)(v, w, k), v, k);
        for (ptrdiff_t i = 0; i < k; i++) {
            vec *restrict row = e->matrix[i], vi = v[i], wi = w[i];
#pragma GCC unroll 4
            for (ptrdiff_t j = 0; j <= i; j++) row[j] = row[j] - vi * w[j] - wi * v[j];
        }
    }
    e->diagonal[0] = e->matrix[0][0];
    e->off_diagonal[0] = splat(0);
}

/* Sets above[k] to the number of T's eigenvalues that exceed bounds[k], for each k < count.
 *
 * By Sylvester's law of inertia, that is the number of positive pivots of T - bound I:
 *
 *     pivot[i] = diagonal[i] - bound - off_diagonal[i]^2 / pivot[i - 1]
 */
INLINE void VARIANT(count_above)(const Eigen *e, ptrdiff_t n, const vec *bounds, ptrdiff_t count,
                                 mask *above)
{
    vec pivots[MAX_GROUP];
    for (ptrdiff_t k = 0; k < count; k++) pivots[k] = splat(1), above[k] = (mask){0};
    for (ptrdiff_t i = 0; i < n; i++) {
        vec square = e->off_diagonal[i] * e->off_diagonal[i] + TINY;
        for (ptrdiff_t k = 0; k < count; k++) {
            pivots[k] = e->diagonal[i] - bounds[k] - square / pivots[k];
            above[k] -= pivots[k] >= 0; /* true is -1 */
        }
    }
}

/* Finds T's eigenvalues above `floor` by bisection, and puts their number in each lane of `ranks`.
 * Returns the most that any lane has. A lane with fewer gets values near the floor for the rest.
 *
 * Eigenvalue k lies between low[k] and low[k] ratio^2, which is at first from the floor to 1. Each
 * step tests the geometric mean of the two, so that small eigenvalues get as many digits as large
 * ones. */
INLINE int VARIANT(find_values)(Eigen *e, ptrdiff_t n, vec floor, mask *ranks)
{
    vec low[MAX_GROUP], ratio = root(1 / floor);
    mask above[MAX_GROUP];
    ptrdiff_t rank = 0;
    VARIANT(count_above)(e, n, &floor, 1, ranks);
    while (VARIANT(any)(*ranks > (int)rank)) low[rank++] = floor;
    for (ptrdiff_t step = 0; step < BISECTIONS; step++, ratio = root(ratio)) {
        for (ptrdiff_t k = 0; k < rank; k++) e->values[k] = low[k] * ratio;
        VARIANT(count_above)(e, n, e->values, rank, above);
        for (ptrdiff_t k = 0; k < rank; k++)
            low[k] = choose(above[k] > (int)k, e->values[k], low[k]);
    }
    for (ptrdiff_t k = 0; k < rank; k++) e->values[k] = low[k] * ratio;
    return rank;
}

/* Finds T's unit eigenvector number k by inverse iteration: from a random start, it repeats
 *
 *     x = (T - values[k] I)^-1 x,   and then scales x to a length of 1.
 *
 * That matrix is factored once as L D L', where D holds the pivots and L the multipliers. It is
 * nearly singular, so the pivots are kept away from 0. After the first round, x is also made
 * orthogonal to the earlier eigenvectors, which parts those of equal eigenvalues. */
INLINE void VARIANT(find_vector)(Eigen *e, ptrdiff_t n, ptrdiff_t k)
{
    vec *x = e->vectors[k], inverse_pivots[MAX_GROUP], multipliers[MAX_GROUP];
    vec least_pivot = MIN_RELATIVE_PIVOT * e->values[k];
    uint32_t random = k + 1; /* equal eigenvalues need different starts */
    for (ptrdiff_t i = 0; i < n; i++) {
        multipliers[i] = i ? e->off_diagonal[i] * inverse_pivots[i - 1] : splat(0);
        vec pivot = e->diagonal[i] - e->values[k] - multipliers[i] * e->off_diagonal[i];
        inverse_pivots[i] = 1 / with_sign(maximum(magnitude(pivot), least_pivot), pivot);
        random = random * 2654435761u + 12345; /* a linear congruential generator */
        x[i] = splat((int32_t)random * 0x1p-31f); /* from -1 to 1 */
    }
    for (ptrdiff_t round = 0; round < INVERSE_ITERATIONS; round++) {
        /* Solves by L going forwards, and then by D L' going backwards. */
        for (ptrdiff_t i = 1; i < n; i++) x[i] -= multipliers[i] * x[i - 1];
        x[n - 1] *= inverse_pivots[n - 1];
        for (ptrdiff_t i = n - 2; i >= 0; i--)
            x[i] = x[i] * inverse_pivots[i] - multipliers[i + 1] * x[i + 1];
        for (ptrdiff_t j = 0; round && j < k; j++)
            VARIANT(add_multiple)(x, -VARIANT(dot)(x, e->vectors[j], n), e->vectors[j], n);
        vec scale = 1 / root(VARIANT(dot)(x, x, n) + TINY);
        for (ptrdiff_t i = 0; i < n; i++) x[i] *= scale;
    }
}

/* Finds the eigenvalues of the n x n matrix that are above `floor`, and their vectors. It puts
 * their number in each lane of `ranks`, and returns the most that any lane has. */
static int VARIANT(leading_eigenvectors)(Eigen *e, ptrdiff_t n, const vec *floor, mask *ranks)
{
    VARIANT(tridiagonalise)(e, n);
    ptrdiff_t rank = VARIANT(find_values)(e, n, *floor, ranks);
    for (ptrdiff_t k = 0; k < rank; k++) VARIANT(find_vector)(e, n, k);
    /* The reflections, in the opposite order, turn T's eigenvectors into those of the matrix. */
    for (ptrdiff_t k = 0; k < rank; k++)
        for (ptrdiff_t i = 1; i < n; i++) {
            vec *x = e->vectors[k], *v = e->matrix[i];
            VARIANT(add_multiple)(x, -VARIANT(dot)(x, v, i), v, i);
        }
    return rank;
}
