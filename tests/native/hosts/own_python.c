/* Starts its own Python after fastifd has, in the way that its argument names. */
#include <Python.h>

#include <pthread.h>

#include "forecast.h"

static void *borrow_python(void *unused) {
    PyGILState_STATE state = PyGILState_Ensure();
    REQUIRE(!PyRun_SimpleString("answer = 42"));
    PyGILState_Release(state);
    return unused;
}

int main(int count, char **arguments) {
    REQUIRE(count == 2);
    forecast();
    pthread_t thread; /* until the host asks for it, the GIL is free */
    pthread_create(&thread, NULL, borrow_python, NULL);
    pthread_join(thread, NULL);

    if (!strcmp(arguments[1], "Py_Initialize")) {
        Py_Initialize();
    } else if (!strcmp(arguments[1], "Py_InitializeEx")) {
        Py_InitializeEx(0);
    } else {
        PyConfig config;
        PyConfig_InitPythonConfig(&config);
        REQUIRE(!PyStatus_Exception(Py_InitializeFromConfig(&config)));
        PyConfig_Clear(&config);
    }
    REQUIRE(!PyRun_SimpleString("import fractions, numpy; print(numpy.sum(answer))"));
    forecast();
    REQUIRE(!Py_FinalizeEx());
    forecast();
    return 0;
}
