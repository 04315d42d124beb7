/* The power spectrum and a few statistics of each cell of 8 x 8 pixels, for the noise estimator.
 *
 * All are taken of (pixel - the cell's first pixel) * scale, which is exactly 0 in a constant cell.
 * noise/cell_statistics.py is the only caller. Its `_transform_cells_in_numpy` is the NumPy twin.
 */
#include "binding.h"
#include "patch_types.h"

enum { CELL = 8, AREA = CELL * CELL };

/* The columns of the table of statistics, which has one row for each cell. */
enum Statistic {
    QUARTER_MEANS = 0,    /* 4: the means of the 4 x 4 quarters, row by row */
    RING_MEANS = 4,       /* 3: the mean |DCT coefficient (u, v)| for u + v in 1-4, 5-8 and 9-14 */
    DIFFERENCE_MEANS = 7, /* 2: the mean |difference| in 32 pairs of neighbours across; and down */
    EQUAL_SHARE = 9,      /* the share of those 64 pairs that are equal */
    THIRD_MOMENT,         /* the mean of (pixel - the cell's mean)^3 */
    FOURTH_MOMENT,        /* the mean of (pixel - the cell's mean)^4 */
    STATISTICS            /* the number of columns */
};

#define KERNEL_BODY "cells_body.h"
#include "dispatch.h"

/* transform(cells, scale, statistics), for contiguous float32 of (count, 64) and (count, 12). */
static PyObject *transform(PyObject *module, PyObject *arguments)
{
    Py_buffer cells, statistics;
    float scale;
    if (!PyArg_ParseTuple(arguments, "w*fw*", &cells, &scale, &statistics)) return NULL;

    Py_BEGIN_ALLOW_THREADS
    PICK(transform_cells)(cells.buf, cells.len / sizeof(float) / AREA, scale, statistics.buf);
    Py_END_ALLOW_THREADS

    PyBuffer_Release(&cells);
    PyBuffer_Release(&statistics);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"transform", transform, METH_VARARGS,
     "Overwrites each cell with its power spectrum, and fills in its statistics."},
    {NULL},
};

KERNEL_MODULE(_cells, methods)
