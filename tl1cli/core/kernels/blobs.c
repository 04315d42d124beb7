/* Marks the spots and small discs in a residual, which is a noisy stack less its denoised result.
 *
 * core/blobs.py, the only caller, explains the test. Its BlobTest._mark is the NumPy twin.
 */
#include <math.h>
#include <stdlib.h>

#include "binding.h"

#define CHUNK 256       /* pixels of a row that are screened at once */
#define MAX_OFFSETS 128 /* in a ring or a disc; the widest disc in use has 45 */

/* A pixel of the (pages, height, width) stack, or an offset from one pixel to another. */
typedef struct {
    Py_ssize_t z, y, x;
    Py_ssize_t index; /* in the flat array */
} Place;

typedef struct {
    Place each[MAX_OFFSETS];
    Py_ssize_t count;
} Offsets;

/* The arguments of one call. The four arrays have the shape of the stack. */
typedef struct {
    const float *blurred; /* the residual after the matched filter */
    const float *result;  /* the denoised stack */
    const float *weights; /* the typical noise level over each pixel's own; NULL stands for ones */
    float *mask;          /* the output, which starts as zeros */
    Offsets neighbours, ring, disc;
    Place reach; /* the longest offset along each axis */
    Py_ssize_t pages, height, width;
    float level, min_score, threshold, prominence_weight, max_contrast, confidence_ramp;
} Search;

static inline float smaller(float a, float b) { return a < b ? a : b; }

/* The nearest index from 0 to length - 1. */
static inline Py_ssize_t clipped(Py_ssize_t index, Py_ssize_t length)
{
    return index < 0 ? 0 : index < length ? index : length - 1;
}

/* Whether every offset from p stays within the stack, so that none needs clipping. */
static inline int is_interior(const Search *s, Place p)
{
    return p.z >= s->reach.z && p.z < s->pages - s->reach.z && p.y >= s->reach.y &&
           p.y < s->height - s->reach.y && p.x >= s->reach.x && p.x < s->width - s->reach.x;
}

/* The flat index of p plus an offset, clipped to the stack along each axis. */
static inline Py_ssize_t shifted(const Search *s, Place p, const Place *offset, int interior)
{
    if (interior) return p.index + offset->index;
    const Py_ssize_t z = clipped(p.z + offset->z, s->pages);
    const Py_ssize_t y = clipped(p.y + offset->y, s->height);
    return (z * s->height + y) * s->width + clipped(p.x + offset->x, s->width);
}

/* Tests a pixel whose score is above min_score. If it passes, the mask is raised to its confidence
 * in a disc around it.
 */
static inline void test_pixel(const Search *s, Place p, int interior)
{
    /* score = |blurred residual| / (standard deviation of the blurred noise) */
    const float scale = (s->weights ? s->weights[p.index] : 1) / s->level;
    const float score = fabsf(s->blurred[p.index]) * scale;
    const float sign = copysignf(1, s->blurred[p.index]); /* -1 for a dark blob */

    /* centre = the mean of the result over the four neighbours */
    float centre = 0;
    for (Py_ssize_t k = 0; k < s->neighbours.count; k++)
        centre += s->result[shifted(s, p, &s->neighbours.each[k], interior)];
    centre /= s->neighbours.count;

    /* rise = sign (centre - result), at each point of the ring. The loop ends once the least rise
     * is too small to make up the missing evidence. For noise, one point usually shows that.
     */
    const float missing_evidence = score < s->threshold ? s->threshold - score : 0;
    const float needed_rise = missing_evidence / (s->prominence_weight * scale);
    float min_rise = INFINITY, max_rise = 0;
    for (Py_ssize_t k = 0; k < s->ring.count && min_rise > needed_rise; k++) {
        const Py_ssize_t other = shifted(s, p, &s->ring.each[k], interior);
        const float rise = sign * (centre - s->result[other]);
        if (other == p.index || isnan(rise)) continue;
        min_rise = smaller(rise, min_rise);
        max_rise = rise > max_rise ? rise : max_rise;
    }

    /* prominence = max(0, min(scale min_rise, max_contrast - scale max_rise)),
     * or 0 if no point of the ring could be used
     */
    const float capped = smaller(min_rise * scale, s->max_contrast - max_rise * scale);
    const float prominence = capped > 0 && min_rise < INFINITY ? capped : 0;

    /* confidence = min(1, min(evidence - threshold, score - min_score) / confidence_ramp) */
    const float evidence = score + s->prominence_weight * prominence;
    if (evidence <= s->threshold) return;
    const float margin = smaller(evidence - s->threshold, score - s->min_score);
    const float confidence = smaller(margin / s->confidence_ramp, 1);
    for (Py_ssize_t k = 0; k < s->disc.count; k++) {
        float *marked = s->mask + shifted(s, p, &s->disc.each[k], interior);
        *marked = *marked < confidence ? confidence : *marked;
    }
}

/* Tests those of `length` pixels of a row, from `first` on, whose score is above min_score.
 *
 * Few are, so a loop that the compiler can vectorise flags them, and the flags are then skipped
 * eight at a time.
 */
static void test_chunk(const Search *s, Place first, int length)
{
    const float min_magnitude = s->min_score * s->level;
    const float *blurred = s->blurred + first.index;
    const float *weights = s->weights ? s->weights + first.index : NULL;
    union {
        unsigned char each[CHUNK];
        unsigned long long eights[CHUNK / 8];
    } is_candidate = {{0}};
    if (weights)
        for (int i = 0; i < length; i++)
            is_candidate.each[i] = fabsf(blurred[i]) * weights[i] > min_magnitude;
    else
        for (int i = 0; i < length; i++) is_candidate.each[i] = fabsf(blurred[i]) > min_magnitude;

    for (int start = 0; start < length; start += 8) {
        if (!is_candidate.eights[start / 8]) continue;
        for (int i = start; i < start + 8; i++) {
            if (!is_candidate.each[i]) continue;
            const Place p = {first.z, first.y, first.x + i, first.index + i};
            /* With a constant argument, the inlined test of an interior pixel has no clipping. */
            if (is_interior(s, p))
                test_pixel(s, p, 1);
            else
                test_pixel(s, p, 0);
        }
    }
}

/* Fills `offsets` from an (N, 3) array of (z, y, x), and widens s->reach to cover them. */
static void read_offsets(Search *s, const Py_buffer *rows, Offsets *offsets)
{
    const float *row = rows->buf;
    offsets->count = Py_MIN(rows->len / (Py_ssize_t)(3 * sizeof(float)), MAX_OFFSETS);
    for (Py_ssize_t k = 0; k < offsets->count; k++, row += 3) {
        Place offset = {row[0], row[1], row[2], 0};
        offset.index = (offset.z * s->height + offset.y) * s->width + offset.x;
        offsets->each[k] = offset;
        s->reach.z = Py_MAX(s->reach.z, labs(offset.z));
        s->reach.y = Py_MAX(s->reach.y, labs(offset.y));
        s->reach.x = Py_MAX(s->reach.x, labs(offset.x));
    }
}

/* The entry point, whose arguments _blobs.pyi describes. */
static PyObject *mark(PyObject *module, PyObject *arguments)
{
    Py_buffer blurred, result, weights, neighbours, ring, disc, mask;
    Search s = {0};
    if (!PyArg_ParseTuple(arguments, "O&O&O&O&O&O&w*(nnn)ffffff", float_array, &blurred,
                          float_array, &result, float_array, &weights, float_array, &neighbours,
                          float_array, &ring, float_array, &disc, &mask, &s.pages, &s.height,
                          &s.width, &s.level, &s.min_score, &s.threshold, &s.prominence_weight,
                          &s.max_contrast, &s.confidence_ramp))
        return NULL;
    s.blurred = blurred.buf;
    s.result = result.buf;
    s.weights = weights.len ? weights.buf : NULL;
    s.mask = mask.buf;
    read_offsets(&s, &neighbours, &s.neighbours);
    read_offsets(&s, &ring, &s.ring);
    read_offsets(&s, &disc, &s.disc);

    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t z = 0; z < s.pages; z++)
        for (Py_ssize_t y = 0; y < s.height; y++)
            for (Py_ssize_t x = 0; x < s.width; x += CHUNK) {
                const Place first = {z, y, x, (z * s.height + y) * s.width + x};
                test_chunk(&s, first, (int)Py_MIN(CHUNK, s.width - x));
            }
    Py_END_ALLOW_THREADS

    Py_buffer *views[] = {&blurred, &result, &weights, &neighbours, &ring, &disc, &mask};
    for (size_t k = 0; k < sizeof views / sizeof *views; k++) PyBuffer_Release(views[k]);
    return Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {
    {"mark", mark, METH_VARARGS, "Raises the mask around each pixel that passes the test."},
    {NULL},
};

KERNEL_MODULE(_blobs, methods)
