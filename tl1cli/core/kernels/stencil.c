/* The updates of d and b in an ADMM step with an operator, for one kind of difference at a time.
 *
 * core/stencil_iterate.py is the only caller, and sizes the arrays. core/numpy_iterate.py is the
 * twin in NumPy. All arrays are flat, in the layout of the image with a rim of one pixel. So a
 * neighbour lies at a fixed offset, and a difference is a stencil:
 *
 *     (D u)[i] = sum over k of  taps[k] u[i + offsets[k]].
 */
#include "binding.h"

enum {
    TAPS = 4,     /* the most pixels in a difference, which a mixed second one has */
    CHUNK = 1024, /* pixels whose d - b is kept in the cache until D^T is applied to it */
};

/* One kind of difference, and the constants for updating its d and b. */
typedef struct {
    Py_ssize_t offsets[TAPS];
    float taps[TAPS]; /* any that are not needed come last, and are 0 */
    float relaxation; /* r; 1 is the paper's step */
    float beta_tau;   /* beta / (beta + eta) */
    float threshold;  /* of the prox */
    float inverse_a;  /* 1 / a for TL1; 0 makes the prox soft thresholding */
} Update;

typedef struct {
    const float *u;
    const float *is_interior; /* 1 on the image's pixels, and 0 on the rim and beyond */
    float *d, *b;
    float *adjoint;         /* D^T (d - b) is added to it */
    Py_ssize_t start, stop; /* the pixels to update; a whole number of chunks apart */
} Arrays;

#define KERNEL_BODY "stencil_step.h"
#include "dispatch.h"

/* step(u, is_interior, d, b, adjoint, span, update): see _stencil.pyi. It trusts the arrays' sizes,
 * and runs without Python's lock. */
static PyObject *step(PyObject *module, PyObject *arguments)
{
    Py_buffer u, is_interior, d, b, adjoint;
    Arrays arrays;
    Update update;
    if (!PyArg_ParseTuple(arguments, "O&O&w*w*w*(nn)((nnnn)(ffff)ffff)", float_array, &u,
                          float_array, &is_interior, &d, &b, &adjoint, &arrays.start, &arrays.stop,
                          &update.offsets[0], &update.offsets[1], &update.offsets[2],
                          &update.offsets[3], &update.taps[0], &update.taps[1], &update.taps[2],
                          &update.taps[3], &update.relaxation, &update.beta_tau, &update.threshold,
                          &update.inverse_a))
        return NULL;
    arrays.u = u.buf;
    arrays.is_interior = is_interior.buf;
    arrays.d = d.buf;
    arrays.b = b.buf;
    arrays.adjoint = adjoint.buf;

    double squared_residual;
    Py_BEGIN_ALLOW_THREADS
    squared_residual = PICK(step_differences)(arrays, update);
    Py_END_ALLOW_THREADS

    Py_buffer *views[] = {&u, &is_interior, &d, &b, &adjoint};
    for (size_t i = 0; i < sizeof views / sizeof *views; i++) PyBuffer_Release(views[i]);
    return PyFloat_FromDouble(squared_residual);
}

static PyMethodDef methods[] = {
    {"step", step, METH_VARARGS, "Updates d and b, adds D^T (d - b) up, and returns |D u - d|^2."},
    {NULL},
};

KERNEL_MODULE(_stencil, methods)
