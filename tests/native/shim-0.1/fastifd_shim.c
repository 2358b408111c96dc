/* Starts or joins a Python interpreter once, to fetch the addresses of the compiled kernels.
 * `fastifd config --libs` adds this file to a build. It is both C and C++. */
#include <Python.h>

#include <fenv.h>
#include <pthread.h>

#include "fastifd.h"

/* Paths come as lists of bytes, which need no quoting in a shell or a makefile. */
static const unsigned char python[] = {FASTIFD_PYTHON};
static const unsigned char python_path[] = {FASTIFD_PYTHON_PATH};

static struct {
    int32_t (*kg_operator)(int64_t, double, double, double, double *);
    int32_t (*plan_words)(int64_t, int64_t, double, double, double, int64_t *);
    int32_t (*plan_fill)(int64_t, int64_t, double, double, double, fastifd_plan *);
    int32_t (*plan_apply)(const fastifd_plan *, int64_t, const double *, double *);
} kernels;

static pthread_once_t once = PTHREAD_ONCE_INIT;
static int init_status = FASTIFD_INIT_FAILED;
static char init_error[1024] = "the kernels could not be loaded";

static void remember(const char *reason) {
    snprintf(init_error, sizeof init_error, "the kernels could not be loaded with %s: %s",
             (const char *)python, reason ? reason : "no reason given");
}

/* Leaves the host's signals, locale and stdio alone, and reads no PYTHON variables. */
static int start_python(void) {
    PyPreConfig first;
    PyPreConfig_InitIsolatedConfig(&first);
    first.isolated = 0;
    first.utf8_mode = 1;
    PyStatus status = Py_PreInitialize(&first);

    PyConfig config;
    PyConfig_InitIsolatedConfig(&config);
    config.isolated = 0;
    config.user_site_directory = 1;
    /* From its executable Python finds its virtual environment. */
    if (!PyStatus_Exception(status))
        status = PyConfig_SetBytesString(&config, &config.executable, (const char *)python);
    if (!PyStatus_Exception(status))
        status = Py_InitializeFromConfig(&config);
    PyConfig_Clear(&config);
    if (PyStatus_Exception(status)) {
        remember(status.err_msg);
        return 0;
    }
    PyEval_SaveThread();
    return 1;
}

static void fetch_kernels(void) {
    static const char script[] =
        "try:\n"
        "    import os, sys\n"
        "    sys.path[:0] = [p for p in os.fsdecode(path).split(os.pathsep) if p and p not in sys.path]\n"
        "    from fastifd_kernels._c_api import export\n"
        "    export(1, table)\n"
        "except BaseException as error:\n"
        "    failure = repr(error)\n";
    PyGILState_STATE state = PyGILState_Ensure();
    PyObject *names = Py_BuildValue("{s:y,s:N}", "path", python_path, "table", PyLong_FromVoidPtr(&kernels));
    PyObject *done = names ? PyRun_String(script, Py_file_input, names, names) : NULL;
    PyObject *failure = done ? PyDict_GetItemString(names, "failure") : NULL;
    if (done && !failure)
        init_status = FASTIFD_OK;
    else
        remember(failure ? PyUnicode_AsUTF8(failure) : NULL);
    PyErr_Clear();
    Py_XDECREF(done);
    Py_XDECREF(names);
    PyGILState_Release(state);
}

/* The kernels need the default rounding, and must not trip the host's floating-point traps. */
#define WITH_DEFAULT_ARITHMETIC(statement) \
    do {                                   \
        fenv_t host;                       \
        fegetenv(&host);                   \
        fesetenv(FE_DFL_ENV);              \
        statement;                         \
        fesetenv(&host);                   \
    } while (0)

static void initialise(void) {
    WITH_DEFAULT_ARITHMETIC(if (Py_IsInitialized() || start_python()) fetch_kernels());
}

int fastifd_init(void) {
    pthread_once(&once, initialise);
    return init_status;
}

const char *fastifd_strerror(int status) {
    switch (status) {
    case FASTIFD_OK: return "success";
    case FASTIFD_NULL_POINTER: return "a pointer is null";
    case FASTIFD_BAD_SIZE:
        return "cells must be from 1 to 2^24, fine_cells a multiple of them up to 2^24, and members "
               "neither negative nor more than memory can hold";
    case FASTIFD_BAD_PARAMETER: return "length must be from 1e-50 to 1e50, mass from 0 to 1e50, and t finite";
    case FASTIFD_NOT_FINITE: return "the data holds NaN or infinity, or the result overflows";
    case FASTIFD_TIME_TOO_LONG:
        return "the time is too long: its phases mean nothing, or its alias sum would take minutes";
    case FASTIFD_NO_MEMORY: return "out of memory";
    case FASTIFD_OVERLAP: return "out overlaps data; pass data itself or a separate array";
    case FASTIFD_INIT_FAILED: return init_error;
    default: return "unknown status";
    }
}

int fastifd_kg_operator(int64_t cells, double length, double mass, double t, double *out) {
    int status = out ? fastifd_init() : FASTIFD_NULL_POINTER;
    if (status == FASTIFD_OK)
        WITH_DEFAULT_ARITHMETIC(status = kernels.kg_operator(cells, length, mass, t, out));
    return status;
}

int fastifd_kg_plan(int64_t cells, int64_t fine_cells, double length, double mass, double t,
                    fastifd_plan **plan) {
    if (!plan)
        return FASTIFD_NULL_POINTER;
    *plan = NULL;
    int64_t words = 0;
    int status = fastifd_init();
    if (status == FASTIFD_OK)
        WITH_DEFAULT_ARITHMETIC(status = kernels.plan_words(cells, fine_cells, length, mass, t, &words));
    if (status != FASTIFD_OK)
        return status;
    fastifd_plan *made = (fastifd_plan *)malloc((size_t)words * sizeof words);
    if (!made)
        return FASTIFD_NO_MEMORY;
    WITH_DEFAULT_ARITHMETIC(status = kernels.plan_fill(cells, fine_cells, length, mass, t, made));
    if (status == FASTIFD_OK)
        *plan = made;
    else
        free(made);
    return status;
}

int fastifd_plan_apply(const fastifd_plan *plan, int64_t members, const double *data, double *out) {
    int status = FASTIFD_NULL_POINTER;
    if (plan && data && out)
        WITH_DEFAULT_ARITHMETIC(status = kernels.plan_apply(plan, members, data, out));
    return status;
}

void fastifd_plan_free(fastifd_plan *plan) { free(plan); }

int fastifd_kg_reconstruct(int64_t cells, int64_t fine_cells, double length, double mass, double t,
                           int64_t members, const double *data, double *out) {
    fastifd_plan *plan = NULL;
    int status = data && out ? fastifd_kg_plan(cells, fine_cells, length, mass, t, &plan) : FASTIFD_NULL_POINTER;
    if (status == FASTIFD_OK)
        status = fastifd_plan_apply(plan, members, data, out);
    fastifd_plan_free(plan);
    return status;
}

int fastifd_kg_forecast(int64_t cells, double length, double mass, double t,
                        int64_t members, const double *data, double *out) {
    return fastifd_kg_reconstruct(cells, cells, length, mass, t, members, data, out);
}
