/* The native half of tl1-patch. core/patch/native.py is the only caller, and sizes the arrays. */
#include "binding.h"
#include "patch_types.h"

#define KERNEL_BODY "patch_body.h"
#include "dispatch.h"

static PyObject *match(PyObject *module, PyObject *arguments)
{
    Py_buffer guide, handicap, groups;
    Search search;
    if (!PyArg_ParseTuple(arguments, "O&O&w*", float_array, &guide, float_array, &handicap,
                          &groups))
        return NULL;
    search.guide = guide.buf;
    search.height = guide.shape[0] - 2 * REACH;
    search.width = guide.shape[1] - 2 * REACH;
    search.handicap = handicap.buf;

    float *scratch = calloc(search.width / STEP + 1, CANDIDATES * sizeof(float));
    PyObject *result = scratch ? Py_NewRef(Py_None) : PyErr_NoMemory();
    if (scratch) {
        Py_BEGIN_ALLOW_THREADS
        PICK(match_blocks)(&search, groups.buf, scratch);
        Py_END_ALLOW_THREADS
    }
    free(scratch);
    PyBuffer_Release(&guide);
    PyBuffer_Release(&handicap);
    PyBuffer_Release(&groups);
    return result;
}

static PyObject *filter(PyObject *module, PyObject *arguments)
{
    Py_buffer noisy, pilot, groups, noise, basis, window, sums, weights;
    Filter job;
    if (!PyArg_ParseTuple(arguments, "O&O&y*O&O&O&(fff)w*w*", float_array, &noisy, float_array,
                          &pilot, &groups, float_array, &noise, float_array, &basis,
                          float_array, &window, &job.a, &job.tau, &job.threshold, &sums, &weights))
        return NULL;
    job.noisy = noisy.buf;
    job.pilot = pilot.len ? pilot.buf : NULL;
    job.width = noisy.shape[1];
    job.noise = noise.buf;
    job.basis = basis.buf;
    job.window = window.buf;
    job.sums = sums.buf;
    job.weights = weights.buf;

    Py_BEGIN_ALLOW_THREADS
    PICK(filter_groups)(&job, groups.buf, groups.len / sizeof(Group));
    Py_END_ALLOW_THREADS

    Py_buffer *views[] = {&noisy, &pilot, &groups, &noise, &basis, &window, &sums, &weights};
    for (size_t i = 0; i < sizeof views / sizeof *views; i++) PyBuffer_Release(views[i]);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"match", match, METH_VARARGS, "Finds the group of every reference block."},
    {"filter", filter, METH_VARARGS, "Shrinks every group and adds up its blocks."},
    {NULL},
};

KERNEL_MODULE(_patch, methods)
