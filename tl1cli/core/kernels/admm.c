/* The native ADMM step: float32, reflecting boundaries, one red-black sweep per image update.
 *
 * The state is a float32 array of shape (height + 2, fields, 2, half_size): see native_iterate.py.
 * Each row stores its even and its odd columns apart, so that the pixels of one colour are
 * contiguous. A zero row above and below, and at least PAD zeros after each half row, stand in
 * for missing neighbours. In place of d it holds target = d - b, which the image update reads.
 */
#include "binding.h"

#include <stddef.h>

enum { PAD = 16 }; /* the widest vector, and one cache line */
enum Field { NOISY, IMAGE, TARGET_X, TARGET_Y, DUAL_X, DUAL_Y, ANCHOR_X, ANCHOR_Y, FIELDS };
enum Prox { SOFT, FIRM, L1_MINUS_L2, TL1_MILD, TL1_STRONG };

typedef struct {
    float *state;
    int height, half_width;
    int anchored; /* whether d^k is stored; with one inner step it is d itself */
    ptrdiff_t half_size, row_size;
    float *gain;      /* (3, 2, half_size): 1 / diagonal, by vertical neighbours; 0 in padding */
    float *has_right; /* (2, half_size): 1 where a pixel has a right neighbour */
} Grid;

typedef struct {
    float coupling;   /* beta / mu */
    float blend;      /* beta / (beta + eta) */
    float relaxation;
    float shape;   /* TL1: threshold / a.  FIRM: the ramp's slope.  L1_MINUS_L2: alpha. */
    float tau_rho; /* TL1 */
    int prox, newton_steps;
} Step;

typedef struct {
    double change, residual, removed; /* squared norms of u - previous u, D u - d and u - f */
} Norms;

static inline float *at(const Grid *grid, int y, enum Field field, int odd)
{
    return grid->state + (y + 1) * grid->row_size + (2 * field + odd) * grid->half_size;
}

static inline int has_row(const Grid *grid, int y) { return 0 <= y && y < grid->height; }

/* Asks for one of `parts` pieces of a row, so that fetching it overlaps with the arithmetic. */
static inline void prefetch_part(const Grid *grid, int y, int part, int parts)
{
    if (!has_row(grid, y)) return;
    const float *row = at(grid, y, NOISY, 0);
    const ptrdiff_t lines = grid->row_size / PAD;
    for (ptrdiff_t line = lines * part / parts; line < lines * (part + 1) / parts; line++)
        __builtin_prefetch(row + line * PAD, 0, 2);
}

/* Unrolled early, or the compiler keeps the pairs of vectors in memory. */
#define FOR_BOTH_AXES _Pragma("GCC unroll 2") for (int axis = 0; axis < 2; axis++)

#define KERNEL_BODY "admm_sweep.h"
#include "dispatch.h"

/* Describes `state` as the grid of an image `width` wide, or sets an exception and returns 0. */
static int view_grid(Grid *grid, const Py_buffer *state, Py_ssize_t width)
{
    const Py_ssize_t *shape = state->shape;
    if (state->ndim != 4 || state->readonly || shape[0] < 3 || shape[0] > INT_MAX / 2 ||
        (shape[1] != ANCHOR_X && shape[1] != FIELDS) || shape[2] != 2 || shape[3] % PAD ||
        width < 1 || width > INT_MAX / 2 || shape[3] < (width + 1) / 2 + PAD) {
        PyErr_SetString(PyExc_ValueError, "the state array does not fit the image");
        return 0;
    }
    *grid = (Grid){.state = state->buf,
                   .height = (int)shape[0] - 2,
                   .half_width = (int)(width + 1) / 2,
                   .anchored = shape[1] == FIELDS,
                   .half_size = shape[3],
                   .row_size = shape[1] * 2 * shape[3]};
    return 1;
}

static void fill_tables(const Grid *grid, int width, float coupling)
{
    for (int x = 0; x < width; x++) {
        ptrdiff_t column = (x & 1) * grid->half_size + x / 2;
        int beside = (x > 0) + (x < width - 1);
        grid->has_right[column] = x < width - 1;
        for (int vertical = 0; vertical < 3; vertical++)
            grid->gain[2 * vertical * grid->half_size + column] =
                1 / (1 + coupling * (beside + vertical));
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
    Py_buffer state;
    int width, steps;
    Grid grid;
    Step step;
    if (!PyArg_ParseTuple(args, "O&ii(fffffii)", float_array, &state, &width, &steps,
                          &step.coupling, &step.blend, &step.relaxation,
                          &step.shape, &step.tau_rho, &step.prox, &step.newton_steps))
        return NULL;
    PyObject *result = NULL;
    if (view_grid(&grid, &state, width)) {
        float *tables = calloc(8 * grid.half_size + PAD, sizeof(float));
        if (tables) {
            Norms norms;
            grid.gain = tables + (-(uintptr_t)tables / sizeof(float)) % PAD;
            grid.has_right = grid.gain + 6 * grid.half_size;
            Py_BEGIN_ALLOW_THREADS
            fill_tables(&grid, width, step.coupling);
            norms = run(&grid, &step, steps);
            Py_END_ALLOW_THREADS
            free(tables);
            result = Py_BuildValue("ddd", norms.change, norms.residual, norms.removed);
        } else {
            PyErr_NoMemory();
        }
    }
    PyBuffer_Release(&state);
    return result;
}

/* Writes all of the state: u = f, d = D f, b = 0, and the zeros around them. */
static void fill_state(const Grid *grid, const float *f, int width, float scale)
{
    memset(grid->state, 0, grid->row_size * sizeof(float));
    for (int y = 0; y < grid->height; y++, f += width) {
        const float *below = y < grid->height - 1 ? f + width : f;
        memset(at(grid, y, NOISY, 0), 0, grid->row_size * sizeof(float));
        for (int odd = 0; odd < 2; odd++) {
            float *restrict noisy = at(grid, y, NOISY, odd), *restrict u = at(grid, y, IMAGE, odd);
            float *restrict dx = at(grid, y, TARGET_X, odd);
            float *restrict dy = at(grid, y, TARGET_Y, odd);
            for (ptrdiff_t i = 0; i < (width + 1 - odd) / 2; i++) {
                noisy[i] = u[i] = scale * f[2 * i + odd];
                dy[i] = scale * (below[2 * i + odd] - f[2 * i + odd]);
            }
            for (ptrdiff_t i = 0; i < (width - odd) / 2; i++)
                dx[i] = scale * (f[2 * i + odd + 1] - f[2 * i + odd]);
        }
    }
    memset(at(grid, grid->height, NOISY, 0), 0, grid->row_size * sizeof(float));
}

static void copy_image(const Grid *grid, float *restrict u, int width, float scale)
{
    for (int y = 0; y < grid->height; y++, u += width) {
        const float *even = at(grid, y, IMAGE, 0), *odd = at(grid, y, IMAGE, 1);
        if (has_row(grid, y + 2))
            for (ptrdiff_t i = 0; i < 2 * grid->half_size; i += PAD)
                __builtin_prefetch(at(grid, y + 2, IMAGE, 0) + i);
        for (ptrdiff_t i = 0; i < width / 2; i++) {
            u[2 * i] = scale * even[i];
            u[2 * i + 1] = scale * odd[i];
        }
        if (width & 1) u[width - 1] = scale * even[width / 2];
    }
}

/* Parses (state, image, scale), and copies the image into the state or out of it. */
static PyObject *transfer(PyObject *args, int inwards)
{
    Py_buffer state, image;
    float scale;
    Grid grid;
    if (!PyArg_ParseTuple(args, "O&O&f", float_array, &state, float_array, &image, &scale))
        return NULL;
    int fits = image.ndim == 2 && state.ndim == 4 && image.shape[0] == state.shape[0] - 2 &&
               (inwards || !image.readonly);
    if ((fits = view_grid(&grid, &state, fits ? image.shape[1] : 0))) {
        Py_BEGIN_ALLOW_THREADS
        if (inwards)
            fill_state(&grid, image.buf, (int)image.shape[1], scale);
        else
            copy_image(&grid, image.buf, (int)image.shape[1], scale);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&state);
    PyBuffer_Release(&image);
    return fits ? Py_BuildValue("") : NULL;
}

static PyObject *start(PyObject *module, PyObject *args) { return transfer(args, 1); }

static PyObject *read_image(PyObject *module, PyObject *args) { return transfer(args, 0); }

static PyObject *lanes(PyObject *module, PyObject *unused)
{
    return PyLong_FromLong(usable_lanes());
}

static PyMethodDef methods[] = {
    {"start", start, METH_VARARGS, "Sets the state from the noisy image times a scale."},
    {"advance", advance, METH_VARARGS, "Runs ADMM steps; returns the last one's squared norms."},
    {"read_image", read_image, METH_VARARGS, "Copies out the current image times a scale."},
    {"lanes", lanes, METH_NOARGS, "The floats per vector on this CPU."},
    {NULL},
};

KERNEL_MODULE(_admm, methods)
