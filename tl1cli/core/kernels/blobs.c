/* Marks the blobs that a residual holds. core/blobs.py, the only caller, explains the test and
 * has the same steps in NumPy.
 */
#include <math.h>

#include "binding.h"

#define RUN 16 /* pixels that are passed over at once if none is a candidate */

static const float NEIGHBOURS[4][3] = {{0, -1, 0}, {0, 1, 0}, {0, 0, -1}, {0, 0, 1}};

typedef struct {
    const float *smoothed, *result, *weights; /* no weights stand for ones */
    float *mask;
    const float *ring, *disc; /* rows of (z, y, x) */
    Py_ssize_t ring_size, disc_size, pages, height, width;
    float level, least_score, threshold, prominence_weight, ramp;
} Search;

static inline Py_ssize_t clipped(Py_ssize_t index, Py_ssize_t length)
{
    return index < 0 ? 0 : index < length ? index : length - 1;
}

/* The index of (z, y, x) + step, or of the nearest pixel if that lies outside. */
static inline Py_ssize_t stepped(const Search *s, Py_ssize_t z, Py_ssize_t y, Py_ssize_t x,
                                 const float *step)
{
    z = clipped(z + (Py_ssize_t)step[0], s->pages);
    y = clipped(y + (Py_ssize_t)step[1], s->height);
    x = clipped(x + (Py_ssize_t)step[2], s->width);
    return (z * s->height + y) * s->width + x;
}

static void test_pixel(const Search *s, Py_ssize_t z, Py_ssize_t y, Py_ssize_t x)
{
    const Py_ssize_t at = (z * s->height + y) * s->width + x;
    const float scale = (s->weights ? s->weights[at] : 1) / s->level;
    const float score = fabsf(s->smoothed[at]) * scale;
    if (!(score > s->least_score)) return;

    const float sign = copysignf(1, s->smoothed[at]);
    float centre = 0;
    for (int k = 0; k < 4; k++) centre += s->result[stepped(s, z, y, x, NEIGHBOURS[k])] / 4;
    float rise = INFINITY;
    for (Py_ssize_t k = 0; k < s->ring_size && rise > 0; k++) {
        const Py_ssize_t other = stepped(s, z, y, x, s->ring + 3 * k);
        if (other == at) continue;
        const float difference = sign * (centre - s->result[other]);
        if (difference < rise) rise = difference; /* which passes over NaN */
    }
    const float prominence = rise > 0 && rise < INFINITY ? rise * scale : 0;

    const float evidence = score + s->prominence_weight * prominence;
    if (evidence <= s->threshold) return;
    const float margin = fminf(evidence - s->threshold, score - s->least_score);
    const float confidence = fminf(margin / s->ramp, 1);
    for (Py_ssize_t k = 0; k < s->disc_size; k++) {
        const Py_ssize_t other = stepped(s, z, y, x, s->disc + 3 * k);
        if (s->mask[other] < confidence) s->mask[other] = confidence;
    }
}

static inline int has_candidate(const Search *s, Py_ssize_t at)
{
    const float least = s->least_score * s->level;
    int found = 0;
    if (s->weights)
        for (int i = 0; i < RUN; i++) found |= fabsf(s->smoothed[at + i]) * s->weights[at + i] > least;
    else
        for (int i = 0; i < RUN; i++) found |= fabsf(s->smoothed[at + i]) > least;
    return found;
}

static void test_row(const Search *s, Py_ssize_t z, Py_ssize_t y)
{
    const Py_ssize_t row = (z * s->height + y) * s->width;
    for (Py_ssize_t start = 0; start < s->width; start += RUN) {
        if (start + RUN <= s->width && !has_candidate(s, row + start)) continue;
        for (Py_ssize_t x = start; x < start + RUN && x < s->width; x++) test_pixel(s, z, y, x);
    }
}

static PyObject *mark(PyObject *module, PyObject *arguments)
{
    Py_buffer smoothed, result, weights, ring, disc, mask;
    Search s;
    if (!PyArg_ParseTuple(arguments, "O&O&O&O&O&w*(nnn)fffff", float_array, &smoothed, float_array,
                          &result, float_array, &weights, float_array, &ring, float_array, &disc,
                          &mask, &s.pages, &s.height, &s.width, &s.level, &s.least_score,
                          &s.threshold, &s.prominence_weight, &s.ramp))
        return NULL;
    s.smoothed = smoothed.buf;
    s.result = result.buf;
    s.weights = weights.len ? weights.buf : NULL;
    s.mask = mask.buf;
    s.ring = ring.buf;
    s.ring_size = ring.len / (3 * sizeof(float));
    s.disc = disc.buf;
    s.disc_size = disc.len / (3 * sizeof(float));

    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t z = 0; z < s.pages; z++)
        for (Py_ssize_t y = 0; y < s.height; y++) test_row(&s, z, y);
    Py_END_ALLOW_THREADS

    Py_buffer *views[] = {&smoothed, &result, &weights, &ring, &disc, &mask};
    for (size_t k = 0; k < sizeof views / sizeof *views; k++) PyBuffer_Release(views[k]);
    return Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {
    {"mark", mark, METH_VARARGS, "Raises the mask around each pixel that passes the test."},
    {NULL},
};

KERNEL_MODULE(_blobs, methods)
