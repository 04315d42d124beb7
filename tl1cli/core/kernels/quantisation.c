/* The data's half of an ADMM step for JPEG deblocking. core/quantisation.py is the only caller.
 *
 * The data term acts on a copy v of the image u, under the constraint v = u. `target` is v less
 * that constraint's scaled dual. With f the file's decoding and r the relaxation, a step is
 *
 *     shifted = v + r (u - v) + (v - target)    the relaxed u, plus the dual
 *     move    = pull(f - shifted)               so that shifted + move is the data term's prox
 *     v       = shifted + move
 *     target  = v + move                        since the new dual is -move
 *
 * The NumPy twins are `Quantisation.pull`, and the constraint on the data in core/split_update.py.
 */
#include "binding.h"

#include <stddef.h>

enum { SIDE = 8 }; /* of JPEG's blocks, in samples */
typedef float Row __attribute__((vector_size(4 * SIDE), aligned(4), may_alias));
typedef float Matrix[SIDE][SIDE];

typedef struct {
    Matrix basis, transposed; /* of the DCT, with a basis function in each row of `basis` */
    Matrix remaining_share;   /* of each coefficient's error, that a pull leaves */
    Matrix half_widths;       /* the largest error that each may be left with */
} Tables;

typedef struct {
    const float *u, *f;
    float *v, *target;       /* updated in place */
    ptrdiff_t height, width; /* of all four, in pixels */
    int down, across;        /* how many rows and columns of pixels one sample stands for */
    float relaxation;
} Planes;

#define KERNEL_BODY "quantisation_step.h"
#include "dispatch.h"

/* Whether the planes (u, f, v, target) are of one size and hold whole blocks, the last two can be
 * written, and the tables are complete. */
static int are_valid(const Py_buffer planes[4], const Py_buffer *tables, int down, int across)
{
    for (int k = 0; k < 4; k++)
        if (planes[k].ndim != 2 || planes[k].len != planes[0].len) return 0;
    return !planes[2].readonly && !planes[3].readonly && tables->len == sizeof(Tables) &&
           down > 0 && planes[0].shape[0] % (SIDE * down) == 0 &&
           across > 0 && planes[0].shape[1] % (SIDE * across) == 0;
}

/* Takes the step above. Its arguments are ((u, f, v, target), tables, (down, across), r). */
static PyObject *step(PyObject *module, PyObject *arguments)
{
    Py_buffer planes[4], tables;
    Planes p;
    if (!PyArg_ParseTuple(arguments, "(O&O&O&O&)O&(ii)f", float_array, planes, float_array,
                          planes + 1, float_array, planes + 2, float_array, planes + 3, float_array,
                          &tables, &p.down, &p.across, &p.relaxation))
        return NULL;
    float *means = NULL; /* room for the samples of one row of blocks */
    if (!are_valid(planes, &tables, p.down, p.across)) {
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
