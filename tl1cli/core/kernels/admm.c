/* The ADMM step for denoising a page or a volume: Algorithm 2 of Choudhury, Jia and Lou,
 * "Transformed l1 Gradient Regularization for Image Denoising", whose equation numbers these are.
 *
 * core/native_iterate.py is the only caller, and core/numpy_iterate.py is the twin in NumPy. The
 * kernel works in float32 with reflecting boundaries, and differs from its twin in two ways:
 *
 * - In place of the transforms of eq. (13), it makes one red-black Gauss-Seidel sweep over
 *   eq. (12). That has the same fixed points, and needs only a pixel's neighbours, so that several
 *   steps can share one pass over the image.
 * - In place of the closed form of eq. (9), it finds the TL1 prox by Newton's method.
 *
 * admm_state.h lays out the variables, admm_sweep.h updates them, and admm_prox.h has the proxes.
 * This file copies images in and out, and binds the kernel to Python; see _admm.pyi.
 */
#include "binding.h"

#include <math.h>

#include "admm_state.h"

/* One pass over a volume takes this many steps, on this many rows of each page at a time. The rows
 * in use then fit in 1 MB of cache. */
enum { BAND_STEPS = 4, BAND_ROWS = 8 };

/* Prefetches one of `parts` equal pieces of a page's row y. Fetching a row piece by piece lets
 * that overlap with the arithmetic. */
static inline void prefetch_part(const Grid *grid, int y, int part, int parts)
{
    if (!within(y, grid->height)) return;
    const float *row = row_at(grid, 0, y);
    const ptrdiff_t lines = grid->row_size / PAD;
    for (ptrdiff_t line = lines * part / parts; line < lines * (part + 1) / parts; line++)
        __builtin_prefetch(row + line * PAD, 0, 2);
}

/* A loop over `axis`. It is unrolled early, or the compiler keeps arrays of vectors in memory. */
#define FOR_EACH_AXIS _Pragma("GCC unroll 3") for (int axis = 0; axis < axes; axis++)

#define KERNEL_BODY "admm_sweep.h"
#include "dispatch.h"

/* A converter for PyArg_ParseTuple's "O&": fills a Grid, but for its tables, from the tuple
 * (state, axes, width, z weight, last field). It refuses a state whose shape would let the kernel
 * reach outside it. The caller must keep the state alive. */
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
    int fits = state.ndim == 5 && !state.readonly &&
               /* a volume, or one page */
               (axes == 3 || (axes == 2 && shape[0] == 1)) &&
               /* at least one pixel, and sizes that leave room in an int */
               within(grid->width - 1, INT_MAX / 2) && 0 < shape[0] && shape[0] < INT_MAX / 2 &&
               2 < shape[1] && shape[1] < INT_MAX / 2 &&
               /* d - b and b for each axis, and perhaps d^k */
               (edge_fields == 2 * axes || edge_fields == 3 * axes) &&
               /* two half rows of whole vectors, each with its padding */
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

/* Fills the grid's tables, which must start out as zeros. For each column, `has_right` says whether
 * another follows, and `gain` is 1 / (1 + beta/mu degree) for every kind of row. The degree is the
 * number of a pixel's neighbours, of which those along z count z_weight times. */
static void fill_tables(const Grid *grid, float beta_over_mu)
{
    for (int x = 0; x < grid->width; x++) {
        ptrdiff_t column = field(grid, 0, x & 1) + x / 2;
        int along_x = neighbours_along(x, grid->width);
        grid->has_right[column] = x < grid->width - 1;
        for (int along_z = 0; along_z < (grid->depth > 1 ? 3 : 1); along_z++)
            for (int along_y = 0; along_y < 3; along_y++)
                grid->gain[field(grid, 3 * along_z + along_y, 0) + column] =
                    1 / (1 + beta_over_mu * (along_x + along_y + grid->z_weight * along_z));
    }
}

/* Takes the steps with the best instruction set, and returns the squared norms of the last. */
static SquaredNorms run(const Grid *grid, const Step *step, int steps)
{
#if defined(__x86_64__)
    /* Flat regions decay into denormals, which are slow. Flush them, for this call only. */
    enum { FLUSH_TO_ZERO = 0x8000, DENORMALS_ARE_ZERO = 0x0040 };
    unsigned control = _mm_getcsr();
    _mm_setcsr(control | FLUSH_TO_ZERO | DENORMALS_ARE_ZERO);
#endif
    SquaredNorms norms = PICK(sweep)(grid, step, steps);
#if defined(__x86_64__)
    _mm_setcsr(control);
#endif
    return norms;
}

/* advance(grid, steps, step, measures): takes ADMM steps in place, without Python's lock. */
static PyObject *advance(PyObject *module, PyObject *args)
{
    int steps;
    Grid grid;
    Step step;
    if (!PyArg_ParseTuple(args, "O&i(fffffiiff)p", view_grid, &grid, &steps, &step.beta_over_mu,
                          &step.beta_tau, &step.relaxation, &step.shape, &step.tau_rho, &step.prox,
                          &step.newton_steps, &step.lowest, &step.highest, &step.measures))
        return NULL;

    /* One field for has_right and 3 x 3 for gain, with room to start them on a cache line. */
    float *tables = calloc(field(&grid, 3 * 3 + 1, 0) + PAD, sizeof(float));
    if (!tables) return PyErr_NoMemory();
    const size_t to_next_cache_line = (-(uintptr_t)tables / sizeof(float)) % PAD;
    grid.has_right = tables + to_next_cache_line;
    grid.gain = grid.has_right + field(&grid, 1, 0);

    SquaredNorms norms;
    Py_BEGIN_ALLOW_THREADS
    fill_tables(&grid, step.beta_over_mu);
    norms = run(&grid, &step, steps);
    Py_END_ALLOW_THREADS
    free(tables);
    return Py_BuildValue("ddd", norms.change, norms.residual, norms.removed);
}

/* Fills a half row with the differences scale (to - from), at every other one of `count` pixels. */
static void fill_differences(float *restrict d, const float *to, const float *from, int count,
                             float scale)
{
    for (ptrdiff_t i = 0; i < (count + 1) / 2; i++) d[i] = scale * (to[2 * i] - from[2 * i]);
}

/* Writes all of page z's state: line 1 of Algorithm 1, u = f and d = D f, with b = 0 and the zeros
 * around them. `f` points at that page within the whole image, and is multiplied by `scale`. */
static void fill_page(const Grid *grid, int z, const float *f, float scale)
{
    const int width = grid->width;
    memset(row_at(grid, z, -1), 0, grid->row_size * sizeof(float));
    for (int y = 0; y < grid->height; y++, f += width) {
        float *row = row_at(grid, z, y);
        memset(row, 0, grid->row_size * sizeof(float));
        for (int odd = 0; odd < 2; odd++) {
            const float *here = f + odd;
            const int count = width - odd; /* the pixels from `here` to the end of the row */
            float *restrict noisy = row + field(grid, NOISY, odd);
            float *restrict u = row + field(grid, IMAGE, odd);
            for (ptrdiff_t i = 0; i < (count + 1) / 2; i++) noisy[i] = u[i] = scale * here[2 * i];
            /* With b = 0, the target d - b is D f. The last edge along each axis stays 0. */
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

/* Writes scale times page z's u into a plain array, with its even and odd columns interleaved. */
static void copy_page(const Grid *grid, int z, float *restrict u, float scale)
{
    const int width = grid->width;
    for (int y = 0; y < grid->height; y++, u += width) {
        const float *even = row_at(grid, z, y) + field(grid, IMAGE, 0);
        const float *odd = even + grid->half_size;
        if (y + 2 < grid->height) /* rows of u lie far apart, so fetch the next but one */
            for (ptrdiff_t i = 0; i < 2 * grid->half_size; i += PAD)
                __builtin_prefetch(even + 2 * grid->row_size + i);
        for (ptrdiff_t i = 0; i < width / 2; i++) {
            u[2 * i] = scale * even[i];
            u[2 * i + 1] = scale * odd[i];
        }
        if (width & 1) u[width - 1] = scale * even[width / 2];
    }
}

/* Replaces page z's data by scale times the plain array f, and leaves u, d and b as they are. */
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

/* The work of start, set_data and read_image. It parses (grid, image, scale), and copies the image
 * page by page into the state or out of it. */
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
