/* What patch.c hands to the kernels. The constants mirror core/patch/blocks.py. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    BLOCK = 8,
    AREA = BLOCK * BLOCK,
    STEP = BLOCK / 2, /* between reference blocks */
    REACH = 16,       /* candidates lie at offsets -REACH to REACH - 1 on each axis */
    SEARCH = 2 * REACH,
    CANDIDATES = SEARCH * SEARCH,
    HAAR_LEVELS = 4,
    GROUP = 1 << HAAR_LEVELS,
};

/* The top left corners of similar blocks, as indices into the flattened plane. */
typedef int32_t Group[GROUP];

typedef struct {
    const float *guide;      /* the plane, inside a border of REACH infinite pixels */
    ptrdiff_t height, width; /* without the border; multiples of STEP */
    const float *handicap;   /* SEARCH x SEARCH, added to the distances */
} Search;

typedef struct {
    const float *noisy;
    const float *pilot; /* NULL for TL1 shrinkage, else the estimate that guides a Wiener filter */
    ptrdiff_t width;
    const float *noise, *basis, *window; /* BLOCK x BLOCK each */
    float a, tau, threshold;             /* of the TL1 prox */
    float *sums;                         /* out: the weighted, windowed blocks, added up */
    float *weights;                      /* out: the blocks' weights, added up at their corners */
} Filter;
