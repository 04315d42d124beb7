/* The leading eigenvectors of LANES symmetric matrices at once, one in each lane. Compiled once
 * per instruction set: see dispatch.h.
 *
 * Few eigenvalues of a group stand above its noise, so only those are found: Householder
 * reflections make the matrix tridiagonal, bisection finds them, and inverse iteration their
 * vectors (Golub and Van Loan, Matrix Computations, chapter 8). The matrices have a trace of at
 * most 1 and no negative eigenvalue.
 */

#define TINY 1e-30f
#define BISECTIONS 14

#define Eigen VARIANT(Eigen)
typedef struct {
    vec matrix[MAX_GROUP][MAX_GROUP + 1]; /* its lower triangle; the odd length suits the cache */
    vec diagonal[MAX_GROUP], beside[MAX_GROUP]; /* beside[i] joins i - 1 and i */
    vec values[MAX_GROUP], vectors[MAX_GROUP][MAX_GROUP + 1]; /* the largest first */
} Eigen;

INLINE vec VARIANT(dot)(const vec *x, const vec *y, ptrdiff_t n)
{
    vec sums[4] = {{0}, {0}, {0}, {0}};
    ptrdiff_t i = 0;
    for (; i + 4 <= n; i += 4)
        for (ptrdiff_t j = 0; j < 4; j++) sums[j] += x[i + j] * y[i + j];
    for (; i < n; i++) sums[0] += x[i] * y[i];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

INLINE void VARIANT(add_multiple)(vec *restrict sum, vec factor, const vec *restrict x, ptrdiff_t n)
{
#pragma GCC unroll 4
    for (ptrdiff_t i = 0; i < n; i++) sum[i] += factor * x[i];
}

/* Leaves in row k the vector v of the reflection I - v v' that cleared it. */
INLINE void VARIANT(tridiagonalise)(Eigen *e, ptrdiff_t n)
{
    for (ptrdiff_t k = n - 1; k > 0; k--) {
        vec *v = e->matrix[k], w[MAX_GROUP];
        vec square = VARIANT(dot)(v, v, k), length = with_sign(root(square), v[k - 1]);
        vec scale = choose(square > TINY, 1 / root(square + length * v[k - 1] + TINY), splat(0));
        e->diagonal[k] = v[k];
        e->beside[k] = -length;
        v[k - 1] += length;
        for (ptrdiff_t i = 0; i < k; i++) v[i] *= scale;
        for (ptrdiff_t i = 0; i < k; i++) {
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
    e->beside[0] = splat(0);
}

/* How many eigenvalues exceed each of `count` bounds: as many as the pivots that are positive. */
INLINE void VARIANT(count_above)(const Eigen *e, ptrdiff_t n, const vec *bounds, ptrdiff_t count,
                                 mask *above)
{
    vec pivots[MAX_GROUP];
    for (ptrdiff_t k = 0; k < count; k++) pivots[k] = splat(1), above[k] = (mask){0};
    for (ptrdiff_t i = 0; i < n; i++) {
        vec square = e->beside[i] * e->beside[i] + TINY;
        for (ptrdiff_t k = 0; k < count; k++) {
            pivots[k] = e->diagonal[i] - bounds[k] - square / pivots[k];
            above[k] -= pivots[k] >= 0;
        }
    }
}

/* Returns the most eigenvalues that any lane has above `floor`. A lane with fewer gets values
 * close to the floor for the rest. Each step halves the logarithm of the ratio of the bounds. */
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

/* The tridiagonal matrix's eigenvector number k, made orthogonal to those before it. */
INLINE void VARIANT(find_vector)(Eigen *e, ptrdiff_t n, ptrdiff_t k)
{
    vec *x = e->vectors[k], inverses[MAX_GROUP], factors[MAX_GROUP], least = 1e-6f * e->values[k];
    uint32_t random = k + 1; /* equal eigenvalues need different starts */
    for (ptrdiff_t i = 0; i < n; i++) {
        factors[i] = i ? e->beside[i] * inverses[i - 1] : splat(0);
        vec pivot = e->diagonal[i] - e->values[k] - factors[i] * e->beside[i];
        inverses[i] = 1 / with_sign(maximum(magnitude(pivot), least), pivot);
        random = random * 2654435761u + 12345;
        x[i] = splat((int32_t)random * 0x1p-31f);
    }
    for (ptrdiff_t round = 0; round < 3; round++) {
        for (ptrdiff_t i = 1; i < n; i++) x[i] -= factors[i] * x[i - 1];
        x[n - 1] *= inverses[n - 1];
        for (ptrdiff_t i = n - 2; i >= 0; i--)
            x[i] = x[i] * inverses[i] - factors[i + 1] * x[i + 1];
        for (ptrdiff_t j = 0; round && j < k; j++)
            VARIANT(add_multiple)(x, -VARIANT(dot)(x, e->vectors[j], n), e->vectors[j], n);
        vec scale = 1 / root(VARIANT(dot)(x, x, n) + TINY);
        for (ptrdiff_t i = 0; i < n; i++) x[i] *= scale;
    }
}

/* Finds the eigenvalues above `floor`, and their vectors. Each lane has `ranks` of them, and the
 * most that any has is returned. */
static int VARIANT(leading_eigenvectors)(Eigen *e, ptrdiff_t n, const vec *floor, mask *ranks)
{
    VARIANT(tridiagonalise)(e, n);
    ptrdiff_t rank = VARIANT(find_values)(e, n, *floor, ranks);
    for (ptrdiff_t k = 0; k < rank; k++) VARIANT(find_vector)(e, n, k);
    for (ptrdiff_t k = 0; k < rank; k++)
        for (ptrdiff_t i = 1; i < n; i++) {
            vec *x = e->vectors[k], *v = e->matrix[i];
            VARIANT(add_multiple)(x, -VARIANT(dot)(x, v, i), v, i);
        }
    return rank;
}
