/* Block matching and collaborative filtering for tl1-patch, after BM3D (Dabov et al. 2007).
 *
 * This file only unpacks Python's arguments; patch_body.h lists the parts that do the work. The
 * NumPy twins are core/patch/matching.py and filtering.py, which are the easier ones to read first.
 * core/patch/native.py is the only caller, and sizes the arrays.
 */
#include "binding.h"
#include "patch_types.h"

#define KERNEL_BODY "patch_body.h"
#include "dispatch.h"

/* Releases the views of all the arrays that are named. */
#define RELEASE(...)                                                                         \
    do {                                                                                     \
        Py_buffer *views[] = {__VA_ARGS__};                                                  \
        for (size_t i = 0; i < sizeof views / sizeof *views; i++) PyBuffer_Release(views[i]); \
    } while (0)

enum { VECTOR_BYTES = MAX_LANES * sizeof(float) };

/* Zeroed memory with room to be aligned for any vector. */
static void *new_scratch(size_t bytes) { return calloc(bytes + VECTOR_BYTES, 1); }

/* The first address in that memory which is a multiple of VECTOR_BYTES. */
static void *aligned(void *scratch)
{
    return (char *)scratch + -(uintptr_t)scratch % VECTOR_BYTES;
}

/* The lengths of an array's last three axes. */
static Triple last_axes(const Py_buffer *array)
{
    const Py_ssize_t *end = array->shape + array->ndim;
    return (Triple){end[-3], end[-2], end[-1]};
}

/* Fills `groups` with the group of every reference block. `Search` describes the arguments. */
static PyObject *match(PyObject *module, PyObject *arguments)
{
    Py_buffer guide, offsets, bias, groups;
    Search search = {0};
    if (!PyArg_ParseTuple(arguments, "O&n(nnn)(nnn)(nnn)y*O&iw*",
                          float_array, &guide, &search.reach,
                          &search.shape.z, &search.shape.y, &search.shape.x,
                          &search.block.z, &search.block.y, &search.block.x,
                          &search.step.z, &search.step.y, &search.step.x,
                          &offsets, float_array, &bias, &search.size, &groups))
        return NULL;
    search.guide = guide.buf;
    search.bordered = last_axes(&guide);
    search.candidates = bias.shape[0];
    search.offsets = offsets.buf;
    search.bias = bias.buf;
    search.groups = groups.buf;

    void *scratch = new_scratch(search.candidates * (VECTOR_BYTES + sizeof(int32_t)));
    PyObject *result = scratch ? Py_NewRef(Py_None) : PyErr_NoMemory();
    if (scratch) {
        Py_BEGIN_ALLOW_THREADS
        PICK(match_blocks)(&search, aligned(scratch));
        Py_END_ALLOW_THREADS
    }
    free(scratch);
    RELEASE(&guide, &offsets, &bias, &groups);
    return result;
}

/* Shrinks every group, and fills `sums`, `weights` and `variances`. The first two must hold zeros.
 * `Filter` describes the arguments. An empty `pilot` means that there is none. */
static PyObject *filter(PyObject *module, PyObject *arguments)
{
    Py_buffer noisy, pilot, groups, noise, factors, window, sums, weights, variances;
    Filter job;
    int low_rank;
    if (!PyArg_ParseTuple(arguments, "O&O&y*nO&O&O&(fff)pw*w*w*", float_array, &noisy, float_array,
                          &pilot, &groups, &job.size, float_array, &noise, float_array, &factors,
                          float_array, &window, &job.prox.a, &job.prox.tau, &job.prox.threshold,
                          &low_rank, &sums, &weights, &variances))
        return NULL;
    job.noisy = noisy.buf;
    job.pilot = pilot.len ? pilot.buf : NULL;
    job.shape = last_axes(&noisy);
    job.block = last_axes(&window);
    job.area = volume_of(job.block);
    for (ptrdiff_t k = 0; k < job.area; k++) job.scales[k] = block_factor(job.block, k);
    job.groups = groups.buf;
    job.count = groups.len / sizeof(int32_t) / job.size;
    job.noise = noise.buf;
    job.factors = factors.buf;
    job.window = window.buf;
    job.variances = variances.buf;
    job.sums = sums.buf;
    job.weights = weights.buf;

    void *scratch = new_scratch(low_rank ? PICK(batch_bytes) : 0);
    PyObject *result = scratch ? Py_NewRef(Py_None) : PyErr_NoMemory();
    if (scratch) {
        Py_BEGIN_ALLOW_THREADS
        if (low_rank) PICK(shrink_singular_values)(&job, aligned(scratch));
        else PICK(filter_groups)(&job);
        PICK(spread_weights)(&job);
        Py_END_ALLOW_THREADS
    }
    free(scratch);
    RELEASE(&noisy, &pilot, &groups, &noise, &factors, &window, &sums, &weights, &variances);
    return result;
}

static PyMethodDef methods[] = {
    {"match", match, METH_VARARGS, "Finds the group of every reference block."},
    {"filter", filter, METH_VARARGS, "Shrinks every group and adds up its blocks."},
    {NULL},
};

KERNEL_MODULE(_patch, methods)
