/* The data's half of an ADMM step under JPEG's quantisation. core/quantisation.py is the only
 * caller. With "pull" as in that file, and a relaxation r, it is `_Constraint` of split_update.py:
 *
 *     shifted = v + r (u - v) + (v - target);   move = pull(f - shifted)
 *     v = shifted + move;   target = v + move
 */
#include "binding.h"

#include <stddef.h>

enum { SIDE = 8 };
typedef float Row __attribute__((vector_size(4 * SIDE), aligned(4), may_alias));
typedef float Matrix[SIDE][SIDE];

typedef struct {
    Matrix basis, transposed; /* of the DCT */
    Matrix kept, reach;       /* for each coefficient's error: the share that stays, and its limit */
} Tables;

typedef struct {
    const float *u, *f;
    float *v, *target; /* the split variable, and that less its scaled dual */
    ptrdiff_t height, width;
    int down, across; /* the subsampling */
    float relaxation;
} Planes;

#define KERNEL_BODY "quantisation_step.h"
#include "dispatch.h"

static int fits(const Py_buffer planes[4], const Py_buffer *tables, int down, int across)
{
    for (int k = 0; k < 4; k++)
        if (planes[k].ndim != 2 || planes[k].len != planes[0].len) return 0;
    return !planes[2].readonly && !planes[3].readonly && tables->len == sizeof(Tables) &&
           down > 0 && planes[0].shape[0] % (SIDE * down) == 0 &&
           across > 0 && planes[0].shape[1] % (SIDE * across) == 0;
}

static PyObject *step(PyObject *module, PyObject *arguments)
{
    Py_buffer planes[4], tables;
    Planes p;
    if (!PyArg_ParseTuple(arguments, "(O&O&O&O&)O&(ii)f", float_array, planes, float_array,
                          planes + 1, float_array, planes + 2, float_array, planes + 3, float_array,
                          &tables, &p.down, &p.across, &p.relaxation))
        return NULL;
    float *means = NULL;
    if (!fits(planes, &tables, p.down, p.across)) {
        PyErr_SetString(PyExc_ValueError, "the planes do not hold whole blocks");
    } else if (!(means = malloc(SIDE * planes[0].shape[1] * sizeof *means + 1))) {
        PyErr_NoMemory();
    } else {
        p.u = planes[0].buf;
        p.f = planes[1].buf;
        p.v = planes[2].buf;
        p.target = planes[3].buf;
        p.height = planes[0].shape[0];
        p.width = planes[0].shape[1];
        Py_BEGIN_ALLOW_THREADS
        PICK(step_data)(p, tables.buf, means);
        Py_END_ALLOW_THREADS
    }
    free(means);
    for (int k = 0; k < 4; k++) PyBuffer_Release(planes + k);
    PyBuffer_Release(&tables);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {
    {"step", step, METH_VARARGS, "Updates v and its target from u and the data f."},
    {NULL},
};

KERNEL_MODULE(_quantisation, methods)
