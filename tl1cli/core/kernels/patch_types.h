/* What patch.c hands to the kernels, and the scalar helpers that they share.
 *
 * core/patch/blocks.py explains stacks, blocks, references, candidates and groups. HAAR and RUN
 * must agree with that file, and MAX_LANES with core/patch/native.py.
 */
#pragma once

#include <math.h>
#include <stddef.h>
#include <stdint.h>

enum {
    HAAR_LEVELS = 4,
    HAAR = 1 << HAAR_LEVELS, /* blocks in a Haar transform; a group's size is a multiple of this */
    MAX_GROUP = 4 * HAAR,    /* blocks in a group */
    MAX_SIDE = 8,            /* pixels along a side of a block */
    MAX_AREA = 128,          /* pixels in a block: enough for 5 x 5 x 5, in whole vectors */
    MAX_LANES = 16,          /* floats in a vector */
    RUN = 4,                 /* candidates come in runs of this many, one below the other */
};

typedef struct {
    ptrdiff_t z, y, x;
} Triple;

/* The arguments of block matching. */
typedef struct {
    /* The stack inside a border of infinite pixels, as (z, y, x % step.x, x / step.x). */
    const float *guide;
    Triple bordered;             /* the shape of `guide` */
    ptrdiff_t reach;             /* the border before y and x; there is no less after them */
    Triple shape;                /* of the stack without the border */
    Triple block, step;          /* the shape of a block, and the spacing of the references */
    int candidates;              /* how many each reference has */
    const int32_t (*offsets)[3]; /* (z, y, x) of each candidate, from the reference */
    const float *bias;           /* of each candidate, added to its squared distance */
    int size;                    /* blocks in a group */
    int32_t *groups;             /* out: the blocks' first corners, as indices into the stack */
} Search;

/* The prox of tau times TL1(a), which is 0 up to `threshold`. */
typedef struct {
    float a, tau, threshold;
} Prox;

/* The arguments of collaborative filtering. */
typedef struct {
    const float *noisy;    /* the stack */
    const float *pilot;    /* an estimate of it for a Wiener filter; NULL to shrink by the prox */
    Triple shape, block;   /* of the stack, and of a block */
    ptrdiff_t area;        /* pixels in a block, and so frequencies in its DCT */
    const int32_t *groups; /* (count, size): the blocks' first corners, as indices into the stack */
    ptrdiff_t count, size;
    const float *noise;     /* the noise's standard deviation at each frequency of a block */
    const float *window;    /* the weight of each pixel of a block; it must be separable */
    const float *factors;   /* on the noise, for each group */
    float scales[MAX_AREA]; /* the `block_factor` of each frequency */
    Prox prox;
    float *sums;      /* out: the weighted, windowed blocks, added up */
    float *weights;   /* out: their weighted windows, added up */
    float *variances; /* out: the noise that is left in each group */
} Filter;

static inline ptrdiff_t volume_of(Triple t) { return t.z * t.y * t.x; }

/* The pages in a block, which is block.z. A block of a large `side` can only be a square, and
 * saying so lets the compiler drop the loops over z wherever `side` is a constant. */
static inline ptrdiff_t depth_of(Triple block, ptrdiff_t side)
{
    return side * side * side <= MAX_AREA ? block.z : 1;
}

/* The smallest power of 2 that is at least `least`, which must be 2 or more. */
static inline int power_of_two(int least) { return 1 << (32 - __builtin_clz(least - 1)); }

/* Sample i of basis function k of the orthonormal n-point DCT-II. The compiler works it out. */
#define COSINE(n, k, i) \
    (float)(__builtin_sqrt((k ? 2.0 : 1.0) / n) * __builtin_cos(M_PI * k * (i + 0.5) / n))

/* To save products, the transforms of patch_transform.h leave out the factors that would make them
 * orthonormal. Those follow here. Each goes on coefficient k, both after the transform and before
 * its inverse. */

/* The factor for a DCT of this length. Only that of 8 points lacks one, and its coefficients k and
 * 8 - k have the same, as do 0 and 4. */
static inline float dct_factor(ptrdiff_t length, ptrdiff_t k)
{
    const float of_8[] = {COSINE(8, 4, 0), COSINE(8, 1, 0), COSINE(8, 2, 0), COSINE(8, 5, 0)};
    return length == 8 ? of_8[k < 4 ? k : (8 - k) % 4] : 1;
}

/* The factor for a block's DCT, whose frequencies are numbered in reading order. It is the product
 * of those along x and y. No block has 8 pages, so z needs none. */
static inline float block_factor(Triple block, ptrdiff_t k)
{
    return dct_factor(block.x, k % block.x) * dct_factor(block.y, k / block.x % block.y);
}

/* The factor for the Haar transform: 1 / sqrt(the number of blocks that make up coefficient k).
 * Coefficient 0 sums all of them. Any other is the difference of two sums of k & -k blocks each,
 * which is the value of k's lowest set bit. */
static inline float haar_factor(ptrdiff_t k) { return 1 / sqrtf(k ? 2 * (k & -k) : HAAR); }
