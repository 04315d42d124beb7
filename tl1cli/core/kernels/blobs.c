/* Marks the blobs that a residual holds. core/blobs.py, the only caller, explains the test and
 * has the same steps in NumPy.
 */
#include <math.h>
#include <stdlib.h>

#include "binding.h"

#define CHUNK 256      /* pixels of a row that are screened at once */
#define MOST_STEPS 128 /* in a ring or a disc */

typedef struct {
    Py_ssize_t z, y, x;
    Py_ssize_t index; /* in the flat array */
} Place;

typedef struct {
    Place each[MOST_STEPS];
    Py_ssize_t count;
} Steps;

typedef struct {
    const float *smoothed, *result, *weights; /* no weights stand for ones */
    float *mask;
    Steps cross, ring, disc;
    Place reach; /* of the longest step along each axis */
    Py_ssize_t pages, height, width;
    float level, least_score, threshold, prominence_weight, most_contrast, ramp;
} Search;

static inline float smaller(float a, float b) { return a < b ? a : b; }

static inline Py_ssize_t clipped(Py_ssize_t index, Py_ssize_t length)
{
    return index < 0 ? 0 : index < length ? index : length - 1;
}

static inline int is_interior(const Search *s, Place p)
{
    return p.z >= s->reach.z && p.z < s->pages - s->reach.z && p.y >= s->reach.y &&
           p.y < s->height - s->reach.y && p.x >= s->reach.x && p.x < s->width - s->reach.x;
}

/* The index after a step, which stops at the array's border. */
static inline Py_ssize_t stepped(const Search *s, Place p, const Place *step, int interior)
{
    if (interior) return p.index + step->index;
    const Py_ssize_t z = clipped(p.z + step->z, s->pages);
    const Py_ssize_t y = clipped(p.y + step->y, s->height);
    return (z * s->height + y) * s->width + clipped(p.x + step->x, s->width);
}

static inline void test_pixel(const Search *s, Place p, int interior)
{
    const float scale = (s->weights ? s->weights[p.index] : 1) / s->level;
    const float score = fabsf(s->smoothed[p.index]) * scale;
    const float sign = copysignf(1, s->smoothed[p.index]);

    float centre = 0;
    for (Py_ssize_t k = 0; k < s->cross.count; k++)
        centre += s->result[stepped(s, p, &s->cross.each[k], interior)];
    centre /= s->cross.count;

    /* Most candidates are noise, and the first point of the ring shows that they cannot pass. */
    const float missing = score < s->threshold ? s->threshold - score : 0;
    const float needed_rise = missing / (s->prominence_weight * scale);
    float rise = INFINITY, contrast = 0;
    for (Py_ssize_t k = 0; k < s->ring.count && rise > needed_rise; k++) {
        const Py_ssize_t other = stepped(s, p, &s->ring.each[k], interior);
        const float difference = sign * (centre - s->result[other]);
        if (other == p.index || isnan(difference)) continue;
        rise = smaller(difference, rise);
        contrast = difference > contrast ? difference : contrast;
    }
    const float height = smaller(rise * scale, s->most_contrast - contrast * scale);
    const float prominence = height > 0 && rise < INFINITY ? height : 0;

    const float evidence = score + s->prominence_weight * prominence;
    if (evidence <= s->threshold) return;
    const float margin = smaller(evidence - s->threshold, score - s->least_score);
    const float confidence = smaller(margin / s->ramp, 1);
    for (Py_ssize_t k = 0; k < s->disc.count; k++) {
        float *marked = s->mask + stepped(s, p, &s->disc.each[k], interior);
        *marked = *marked < confidence ? confidence : *marked;
    }
}

/* Tests the pixels from `first` on whose score is high enough. */
static void test_chunk(const Search *s, Place first, int length)
{
    const float least = s->least_score * s->level;
    const float *smoothed = s->smoothed + first.index;
    const float *weights = s->weights ? s->weights + first.index : NULL;
    union {
        unsigned char each[CHUNK];
        unsigned long long eights[CHUNK / 8];
    } is_candidate = {{0}};
    if (weights)
        for (int i = 0; i < length; i++)
            is_candidate.each[i] = fabsf(smoothed[i]) * weights[i] > least;
    else
        for (int i = 0; i < length; i++) is_candidate.each[i] = fabsf(smoothed[i]) > least;

    for (int start = 0; start < length; start += 8) {
        if (!is_candidate.eights[start / 8]) continue;
        for (int i = start; i < start + 8; i++) {
            if (!is_candidate.each[i]) continue;
            const Place p = {first.z, first.y, first.x + i, first.index + i};
            if (is_interior(s, p))
                test_pixel(s, p, 1);
            else
                test_pixel(s, p, 0);
        }
    }
}

/* From rows of (z, y, x). It widens the search's reach. */
static void read_steps(Search *s, const Py_buffer *rows, Steps *steps)
{
    const float *row = rows->buf;
    steps->count = Py_MIN(rows->len / (Py_ssize_t)(3 * sizeof(float)), MOST_STEPS);
    for (Py_ssize_t k = 0; k < steps->count; k++, row += 3) {
        Place step = {row[0], row[1], row[2], 0};
        step.index = (step.z * s->height + step.y) * s->width + step.x;
        steps->each[k] = step;
        s->reach.z = Py_MAX(s->reach.z, labs(step.z));
        s->reach.y = Py_MAX(s->reach.y, labs(step.y));
        s->reach.x = Py_MAX(s->reach.x, labs(step.x));
    }
}

static PyObject *mark(PyObject *module, PyObject *arguments)
{
    Py_buffer smoothed, result, weights, cross, ring, disc, mask;
    Search s = {0};
    if (!PyArg_ParseTuple(arguments, "O&O&O&O&O&O&w*(nnn)ffffff", float_array, &smoothed,
                          float_array, &result, float_array, &weights, float_array, &cross,
                          float_array, &ring, float_array, &disc, &mask, &s.pages, &s.height,
                          &s.width, &s.level, &s.least_score, &s.threshold, &s.prominence_weight,
                          &s.most_contrast, &s.ramp))
        return NULL;
    s.smoothed = smoothed.buf;
    s.result = result.buf;
    s.weights = weights.len ? weights.buf : NULL;
    s.mask = mask.buf;
    read_steps(&s, &cross, &s.cross);
    read_steps(&s, &ring, &s.ring);
    read_steps(&s, &disc, &s.disc);

    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t z = 0; z < s.pages; z++)
        for (Py_ssize_t y = 0; y < s.height; y++)
            for (Py_ssize_t x = 0; x < s.width; x += CHUNK) {
                const Place first = {z, y, x, (z * s.height + y) * s.width + x};
                test_chunk(&s, first, (int)Py_MIN(CHUNK, s.width - x));
            }
    Py_END_ALLOW_THREADS

    Py_buffer *views[] = {&smoothed, &result, &weights, &cross, &ring, &disc, &mask};
    for (size_t k = 0; k < sizeof views / sizeof *views; k++) PyBuffer_Release(views[k]);
    return Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {
    {"mark", mark, METH_VARARGS, "Raises the mask around each pixel that passes the test."},
    {NULL},
};

KERNEL_MODULE(_blobs, methods)
