/* A Python extension that calls fastifd with the GIL in hand. */
#include <Python.h>

#include "forecast.h"

static PyObject *call(PyObject *module, PyObject *unused) {
    forecast();
    return PyLong_FromLong(PyGILState_Check());
}

static PyMethodDef methods[] = {{"forecast", call, METH_NOARGS, NULL}, {NULL}};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, "extension", NULL, -1, methods};

PyMODINIT_FUNC PyInit_extension(void) { return PyModule_Create(&module); }
