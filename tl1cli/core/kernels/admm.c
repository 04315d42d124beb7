/* The native ADMM step: float32, reflecting boundaries, one red-black sweep per image update.
 *
 * The state is a float32 array of shape (depth, height + 2, fields, 2, half_size), where an image
 * has depth 1: see native_iterate.py. Each row stores its even and its odd columns apart, so that
 * the pixels of one colour are contiguous. A zero row above and below each page, and at least PAD
 * zeros after each half row, stand in for missing neighbours. In place of d it holds
 * target = d - b, which the image update reads. There may be one more field at the end: each
 * pixel's data weight less 1, or else the companion plane of a joint penalty.
 */
#include "binding.h"

#include <math.h>
#include <stddef.h>

enum { PAD = 16 }; /* the widest vector, and one cache line */
enum { BAND_ROWS = 8, BAND_STEPS = 4 }; /* of a pass over a volume, whose rows then fit in 1 MB */
enum Axis { X, Y, Z };
enum Field { NOISY, IMAGE, EDGE_FIELDS };
enum EdgeField { TARGET, DUAL, ANCHOR }; /* each has one field per axis */
enum Prox { SOFT, FIRM, L1_MINUS_L2, TL1_MILD, TL1_STRONG, TL1_JOINT };
enum LastField { NO_LAST_FIELD, DATA_WEIGHTS, COMPANION };

typedef struct {
    float *state;
    int axes, depth, height, width;
    int anchored;   /* whether d^k is stored; with one inner step it is d itself */
    int last_field; /* an enum LastField */
    float z_weight; /* of the penalty, and so of beta, between pages */
    ptrdiff_t half_size, row_size, page_size;
    /* (3, 3, 2, half_size): 1 / diagonal, by neighbours along z and y; 0 in padding */
    float *gain;
    float *has_right; /* (2, half_size): 1 where a pixel has a right neighbour */
} Grid;

typedef struct {
    float coupling;   /* beta / mu */
    float blend;      /* beta / (beta + eta) */
    float relaxation;
    float shape;   /* TL1: threshold / a.  FIRM: the ramp's slope.  L1_MINUS_L2: alpha. */
    float tau_rho; /* TL1 */
    int prox, newton_steps;
    float lowest, highest; /* of u. They enclose 0, which the padding keeps. */
    int measures;          /* whether the norms of the last step are wanted */
} Step;

typedef struct {
    double change, residual, removed; /* squared norms of u - previous u, D u - d and u - f */
} Norms;

static inline float *row_at(const Grid *grid, int z, int y)
{
    return grid->state + z * grid->page_size + (y + 1) * grid->row_size;
}

/* Where a field's even or odd columns start within a row. */
static inline ptrdiff_t field(const Grid *grid, int index, int odd)
{
    return (2 * index + odd) * grid->half_size;
}

static inline ptrdiff_t edge_field(const Grid *grid, enum EdgeField kind, int axis, int odd)
{
    return field(grid, EDGE_FIELDS + kind * grid->axes + axis, odd);
}

static inline ptrdiff_t last_field(const Grid *grid, int odd)
{
    return grid->row_size + field(grid, -1, odd);
}

static inline int within(int index, int length) { return 0 <= index && index < length; }

static inline int neighbours_along(int index, int length)
{
    return (index > 0) + (index < length - 1);
}

/* Asks for one of `parts` pieces of a row, so that fetching it overlaps with the arithmetic. */
static inline void prefetch_part(const Grid *grid, int y, int part, int parts)
{
    if (!within(y, grid->height)) return;
    const float *row = row_at(grid, 0, y);
    const ptrdiff_t lines = grid->row_size / PAD;
    for (ptrdiff_t line = lines * part / parts; line < lines * (part + 1) / parts; line++)
        __builtin_prefetch(row + line * PAD, 0, 2);
}

/* Unrolled early, or the compiler keeps the arrays of vectors in memory. */
#define FOR_EACH_AXIS _Pragma("GCC unroll 3") for (int axis = 0; axis < axes; axis++)

#define KERNEL_BODY "admm_sweep.h"
#include "dispatch.h"

/* A converter for "O&", from (state, axes, width, z weight, last field). The caller holds on to the
 * state. */
static int view_grid(PyObject *description, void *address)
{
    Grid *grid = address;
    Py_buffer state;
    if (!PyArg_Parse(description, "(O&iifi)", float_array, &state, &grid->axes, &grid->width,
                     &grid->z_weight, &grid->last_field))
        return 0;
    const Py_ssize_t *shape = state.shape;
    const int axes = grid->axes;
    const int other_fields = EDGE_FIELDS + (grid->last_field != NO_LAST_FIELD);
    const Py_ssize_t edge_fields = state.ndim == 5 ? shape[2] - other_fields : 0;
    int fits = state.ndim == 5 && !state.readonly && (axes == 3 || (axes == 2 && shape[0] == 1)) &&
               within(grid->width - 1, INT_MAX / 2) && 0 < shape[0] && shape[0] < INT_MAX / 2 &&
               2 < shape[1] && shape[1] < INT_MAX / 2 &&
               (edge_fields == 2 * axes || edge_fields == 3 * axes) &&
               shape[3] == 2 && shape[4] % PAD == 0 && shape[4] >= (grid->width + 1) / 2 + PAD;
    if (fits) {
        grid->state = state.buf;
        grid->depth = (int)shape[0];
        grid->height = (int)shape[1] - 2;
        grid->anchored = edge_fields == 3 * axes;
        grid->half_size = shape[4];
        grid->row_size = shape[2] * 2 * shape[4];
        grid->page_size = shape[1] * grid->row_size;
    } else {
        PyErr_SetString(PyExc_ValueError, "the state array does not fit the image");
    }
    PyBuffer_Release(&state);
    return fits;
}

static void fill_tables(const Grid *grid, float coupling)
{
    for (int x = 0; x < grid->width; x++) {
        ptrdiff_t column = field(grid, 0, x & 1) + x / 2;
        int beside = neighbours_along(x, grid->width);
        grid->has_right[column] = x < grid->width - 1;
        for (int along_z = 0; along_z < (grid->depth > 1 ? 3 : 1); along_z++)
            for (int along_y = 0; along_y < 3; along_y++)
                grid->gain[field(grid, 3 * along_z + along_y, 0) + column] =
                    1 / (1 + coupling * (beside + along_y + grid->z_weight * along_z));
    }
}

static Norms run(const Grid *grid, const Step *step, int steps)
{
#if defined(__x86_64__)
    /* Flat regions decay into denormals, which are slow. Flush them, for this call only. */
    unsigned control = _mm_getcsr();
    _mm_setcsr(control | 0x8040);
#endif
    Norms norms = PICK(sweep)(grid, step, steps);
#if defined(__x86_64__)
    _mm_setcsr(control);
#endif
    return norms;
}

static PyObject *advance(PyObject *module, PyObject *args)
{
    int steps;
    Grid grid;
    Step step;
    if (!PyArg_ParseTuple(args, "O&i(fffffiiff)p", view_grid, &grid, &steps, &step.coupling,
                          &step.blend, &step.relaxation, &step.shape, &step.tau_rho, &step.prox,
                          &step.newton_steps, &step.lowest, &step.highest,
                          &step.measures))
        return NULL;
    float *tables = calloc(field(&grid, 3 * 3 + 1, 0) + PAD, sizeof(float));
    if (!tables) return PyErr_NoMemory();
    Norms norms;
    grid.has_right = tables + (-(uintptr_t)tables / sizeof(float)) % PAD;
    grid.gain = grid.has_right + field(&grid, 1, 0);
    Py_BEGIN_ALLOW_THREADS
    fill_tables(&grid, step.coupling);
    norms = run(&grid, &step, steps);
    Py_END_ALLOW_THREADS
    free(tables);
    return Py_BuildValue("ddd", norms.change, norms.residual, norms.removed);
}

/* Every other one of `count` values: scale (to - from). */
static void fill_differences(float *restrict d, const float *to, const float *from, int count,
                             float scale)
{
    for (ptrdiff_t i = 0; i < (count + 1) / 2; i++) d[i] = scale * (to[2 * i] - from[2 * i]);
}

/* Writes all of a page's state: u = f, d = D f, b = 0, and the zeros around them. */
static void fill_page(const Grid *grid, int z, const float *f, float scale)
{
    const int width = grid->width;
    memset(row_at(grid, z, -1), 0, grid->row_size * sizeof(float));
    for (int y = 0; y < grid->height; y++, f += width) {
        float *row = row_at(grid, z, y);
        memset(row, 0, grid->row_size * sizeof(float));
        for (int odd = 0; odd < 2; odd++) {
            const float *here = f + odd;
            const int count = width - odd;
            float *restrict noisy = row + field(grid, NOISY, odd);
            float *restrict u = row + field(grid, IMAGE, odd);
            for (ptrdiff_t i = 0; i < (count + 1) / 2; i++) noisy[i] = u[i] = scale * here[2 * i];
            fill_differences(row + edge_field(grid, TARGET, X, odd), here + 1, here, count - 1,
                             scale);
            if (y < grid->height - 1)
                fill_differences(row + edge_field(grid, TARGET, Y, odd), here + width, here, count,
                                 scale);
            if (z < grid->depth - 1)
                fill_differences(row + edge_field(grid, TARGET, Z, odd),
                                 here + (ptrdiff_t)grid->height * width, here, count, scale);
        }
    }
    memset(row_at(grid, z, grid->height), 0, grid->row_size * sizeof(float));
}

static void copy_page(const Grid *grid, int z, float *restrict u, float scale)
{
    const int width = grid->width;
    for (int y = 0; y < grid->height; y++, u += width) {
        const float *even = row_at(grid, z, y) + field(grid, IMAGE, 0);
        const float *odd = even + grid->half_size;
        if (y + 2 < grid->height)
            for (ptrdiff_t i = 0; i < 2 * grid->half_size; i += PAD)
                __builtin_prefetch(even + 2 * grid->row_size + i);
        for (ptrdiff_t i = 0; i < width / 2; i++) {
            u[2 * i] = scale * even[i];
            u[2 * i + 1] = scale * odd[i];
        }
        if (width & 1) u[width - 1] = scale * even[width / 2];
    }
}

/* Replaces f, and leaves the rest of the state as it is. */
static void fill_data(const Grid *grid, int z, const float *f, float scale)
{
    const int width = grid->width;
    for (int y = 0; y < grid->height; y++, f += width) {
        float *restrict even = row_at(grid, z, y) + field(grid, NOISY, 0);
        float *restrict odd = even + grid->half_size;
        for (ptrdiff_t i = 0; i < width / 2; i++) {
            even[i] = scale * f[2 * i];
            odd[i] = scale * f[2 * i + 1];
        }
        if (width & 1) even[width / 2] = scale * f[width - 1];
    }
}

enum Transfer { START, SET_DATA, READ_IMAGE };

/* Parses (grid, image, scale), and copies the image into the state or out of it. */
static PyObject *transfer(PyObject *args, enum Transfer kind)
{
    Py_buffer image;
    float scale;
    Grid grid;
    if (!PyArg_ParseTuple(args, "O&O&f", view_grid, &grid, float_array, &image, &scale))
        return NULL;
    const ptrdiff_t pixels = (ptrdiff_t)grid.height * grid.width;
    int fits = image.len == grid.depth * pixels * image.itemsize &&
               (kind != READ_IMAGE || !image.readonly);
    if (fits) {
        Py_BEGIN_ALLOW_THREADS
        for (int z = 0; z < grid.depth; z++) {
            float *page = (float *)image.buf + z * pixels;
            switch (kind) {
            case START: fill_page(&grid, z, page, scale); break;
            case SET_DATA: fill_data(&grid, z, page, scale); break;
            case READ_IMAGE: copy_page(&grid, z, page, scale); break;
            }
        }
        Py_END_ALLOW_THREADS
    } else {
        PyErr_SetString(PyExc_ValueError, "the image does not fit the state array");
    }
    PyBuffer_Release(&image);
    return fits ? Py_BuildValue("") : NULL;
}

static PyObject *start(PyObject *module, PyObject *args) { return transfer(args, START); }

static PyObject *set_data(PyObject *module, PyObject *args) { return transfer(args, SET_DATA); }

static PyObject *read_image(PyObject *module, PyObject *args) { return transfer(args, READ_IMAGE); }

static PyObject *lanes(PyObject *module, PyObject *unused)
{
    return PyLong_FromLong(usable_lanes());
}

static PyMethodDef methods[] = {
    {"start", start, METH_VARARGS, "Sets the state from the noisy image times a scale."},
    {"set_data", set_data, METH_VARARGS, "Replaces the noisy image by another, times a scale."},
    {"advance", advance, METH_VARARGS, "Runs ADMM steps; returns the last one's squared norms."},
    {"read_image", read_image, METH_VARARGS, "Copies out the current image times a scale."},
    {"lanes", lanes, METH_NOARGS, "The floats per vector on this CPU."},
    {NULL},
};

KERNEL_MODULE(_admm, methods)
