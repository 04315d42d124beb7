/* Convolves each page with a symmetric kernel, along y and then along x:
 *
 *     out[i] = taps[0] in[i] + sum over k from 1 to reach of taps[k] (in[i - k] + in[i + k])
 *
 * core/blur.py is the only caller. Its _filtered does the same through SciPy.
 */
#include "binding.h"

typedef struct {
    const float *taps; /* reach + 1 weights, from the kernel's centre outwards */
    Py_ssize_t reach, height, width;
    int mirrors; /* whether mirror images lie beyond the page's borders; if not, zeros do */
} Filter;

/* The index within a line that `index` is a mirror image of, however far outside it lies:
 *     d c b a | a b c d | d c b a
 */
static inline Py_ssize_t mirrored(Py_ssize_t index, Py_ssize_t length)
{
    if (index >= 0 && index < length) return index;
    index = (index < 0 ? -1 - index : index) % (2 * length);
    return index < length ? index : 2 * length - 1 - index;
}

#define KERNEL_BODY "blur_rows.h"
#include "dispatch.h"

/* The entry point, whose arguments _blur.pyi describes. */
static PyObject *blur(PyObject *module, PyObject *arguments)
{
    Py_buffer pages, result, taps;
    Filter f;
    if (!PyArg_ParseTuple(arguments, "O&w*O&nnp", float_array, &pages, &result, float_array, &taps,
                          &f.height, &f.width, &f.mirrors))
        return NULL;
    f.taps = taps.buf;
    f.reach = taps.len / sizeof(float) - 1;
    /* A pointer for each weight of the whole kernel, to the line that it multiplies. */
    const float **lines = malloc((2 * f.reach + 1) * sizeof *lines);
    /* One row with a margin of `reach` on each side, and then a row of zeros. */
    float *row = calloc(2 * (f.width + f.reach), sizeof *row);
    const int has_room = lines && row;

    Py_BEGIN_ALLOW_THREADS
    const Py_ssize_t size = has_room ? pages.len / (Py_ssize_t)sizeof(float) : 0;
    for (Py_ssize_t at = 0; at < size; at += f.height * f.width)
        PICK(blur_page)((const float *)pages.buf + at, (float *)result.buf + at, f, lines, row);
    Py_END_ALLOW_THREADS

    free(lines);
    free(row);
    PyBuffer_Release(&pages);
    PyBuffer_Release(&result);
    PyBuffer_Release(&taps);
    return has_room ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyMethodDef methods[] = {
    {"blur", blur, METH_VARARGS, "Filters pages of this height and width into the result."},
    {NULL},
};

KERNEL_MODULE(_blur, methods)
