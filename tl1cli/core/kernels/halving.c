/* Rebuilds a page from its denoised half-sized copy, and what stands out in its fine band:
 *
 *     fine = page - doubled(half)
 *     out  = doubled(denoised) + fine max(1 - limit^2 / fine^2, 0)
 *
 * `rebuild` in core/halving.py is the only caller, and holds the NumPy twin.
 */
#include "binding.h"

#include <math.h>

/* `page` and `out` are (height, width). The other three have half of each, rounded up. */
typedef struct {
    const float *page, *half, *denoised, *limits;
    float *out;
    Py_ssize_t height, width;
} Pages;

#define KERNEL_BODY "halving_rows.h"
#include "dispatch.h"

/* The entry point, whose arguments _halving.pyi describes. */
static PyObject *rebuild(PyObject *module, PyObject *arguments)
{
    Py_buffer page, half, denoised, limits, out;
    Pages p;
    if (!PyArg_ParseTuple(arguments, "O&O&O&O&w*nn", float_array, &page, float_array, &half,
                          float_array, &denoised, float_array, &limits, &out, &p.height, &p.width))
        return NULL;
    p.page = page.buf;
    p.half = half.buf;
    p.denoised = denoised.buf;
    p.limits = limits.buf;
    p.out = out.buf;
    float *scratch = malloc(4 * (p.width + 3) * sizeof *scratch); /* see rebuild_page */
    const int has_room = scratch != NULL;

    Py_BEGIN_ALLOW_THREADS
    if (has_room) PICK(rebuild_page)(p, scratch);
    Py_END_ALLOW_THREADS

    free(scratch);
    Py_buffer *views[] = {&page, &half, &denoised, &limits, &out};
    for (size_t k = 0; k < sizeof views / sizeof *views; k++) PyBuffer_Release(views[k]);
    return has_room ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyMethodDef methods[] = {
    {"rebuild", rebuild, METH_VARARGS, "Writes a page of this height and width from its half."},
    {NULL},
};

KERNEL_MODULE(_halving, methods)
