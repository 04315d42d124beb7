/* The differences' half of an ADMM step with an operator. core/stencil_iterate.py is the only
 * caller, and sizes the arrays. All are flat and of one padded layout, so a neighbour is an offset.
 */
#include "binding.h"

enum { TAPS = 4, CHUNK = 1024 };

/* One kind of difference, and the TL1 prox on it. A `shape` of 0 makes that soft thresholding. */
typedef struct {
    Py_ssize_t offsets[TAPS];
    float taps[TAPS];
    float relaxation, beta_tau, threshold, shape;
} Stencil;

typedef struct {
    const float *u, *inside;
    float *d, *b, *pull;
    Py_ssize_t start, stop; /* a whole number of chunks apart */
} Fields;

#define KERNEL_BODY "stencil_step.h"
#include "dispatch.h"

static PyObject *step(PyObject *module, PyObject *arguments)
{
    Py_buffer u, inside, d, b, pull;
    Fields fields;
    Stencil s;
    if (!PyArg_ParseTuple(arguments, "O&O&w*w*w*(nn)((nnnn)(ffff)ffff)", float_array, &u,
                          float_array, &inside, &d, &b, &pull, &fields.start, &fields.stop,
                          s.offsets, s.offsets + 1, s.offsets + 2, s.offsets + 3, s.taps,
                          s.taps + 1, s.taps + 2, s.taps + 3, &s.relaxation, &s.beta_tau,
                          &s.threshold, &s.shape))
        return NULL;
    fields.u = u.buf;
    fields.inside = inside.buf;
    fields.d = d.buf;
    fields.b = b.buf;
    fields.pull = pull.buf;

    double residual;
    Py_BEGIN_ALLOW_THREADS
    residual = PICK(step_differences)(fields, s);
    Py_END_ALLOW_THREADS

    Py_buffer *views[] = {&u, &inside, &d, &b, &pull};
    for (size_t i = 0; i < sizeof views / sizeof *views; i++) PyBuffer_Release(views[i]);
    return PyFloat_FromDouble(residual);
}

static PyMethodDef methods[] = {
    {"step", step, METH_VARARGS, "Updates d and b, adds D^T (d - b) to pull; returns |D u - d|^2."},
    {NULL},
};

KERNEL_MODULE(_stencil, methods)
