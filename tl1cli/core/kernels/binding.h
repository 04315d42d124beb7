/* What every kernel needs to be a Python module, and to read NumPy arrays. */
#pragma once

#include <Python.h>
#include <string.h>

/* A converter for PyArg_ParseTuple's "O&": fills a Py_buffer with a view of a C-contiguous float32
 * array, and raises an error for any other object. If all arguments parse, the caller must release
 * the view with PyBuffer_Release. */
static inline int float_array(PyObject *object, void *address)
{
    Py_buffer *view = address;
    if (!object) { /* Python calls again in this way if a later argument fails to parse */
        PyBuffer_Release(view);
        return 1;
    }
    if (PyObject_GetBuffer(object, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0) return 0;
    if (strcmp(view->format, "f")) {
        PyBuffer_Release(view);
        PyErr_SetString(PyExc_TypeError, "expected a float32 array");
        return 0;
    }
    return Py_CLEANUP_SUPPORTED;
}

/* Defines the extension module `name`, whose functions are in the PyMethodDef table `methods`. */
#define KERNEL_MODULE(name, methods)                                                          \
    static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = #name,           \
                                            .m_methods = methods};                            \
    PyMODINIT_FUNC PyInit_##name(void) { return PyModuleDef_Init(&definition); }
