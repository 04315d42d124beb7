/* Rebuilds a page from its denoised half. core/halving.py, the only caller, explains that and has
 * the same steps in NumPy.
 */
#include "binding.h"

#include <math.h>

typedef struct {
    const float *page, *half, *denoised, *limits;
    float *out;
    Py_ssize_t height, width;
} Pages;

#define KERNEL_BODY "halving_rows.h"
#include "dispatch.h"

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
    float *scratch = malloc(4 * (p.width + 3) * sizeof *scratch);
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
