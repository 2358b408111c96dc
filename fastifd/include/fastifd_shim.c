/* Starts or joins a Python interpreter once, to fetch the addresses of the compiled kernels.
 * `fastifd config --libs` adds this file to a build. It is both C and C++. */
#include <Python.h>

#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>

#include "fastifd_calls.h"

/* Paths come as lists of bytes, which need no quoting in a shell or a makefile. */
static const unsigned char python[] = {FASTIFD_PYTHON};
static const unsigned char python_path[] = {FASTIFD_PYTHON_PATH};

static pthread_once_t once = PTHREAD_ONCE_INIT;
static int has_loaded;   /* whether `once` has run; atomic */
static int is_unclaimed; /* whether we started Python, and the host has not asked for it yet; atomic */
static int init_status = FASTIFD_INIT_FAILED;
static char init_error[1024] = "the kernels could not be loaded";

static struct kernels kernels;

static const struct kernels *loaded_kernels(void) { return &kernels; }
static const char *why_init_failed(void) { return init_error; }
static void after_kernel(void) {}

static void remember(const char *reason) {
    snprintf(init_error, sizeof init_error, "the kernels could not be loaded with %s: %s",
             (const char *)python, reason ? reason : "no reason given");
}

/* Where Python's library lies. A function's address would not tell: it may be a stub in the program. */
static int find_python(Dl_info *library) { return dladdr(Py_GetCompiler(), library); }

/* Extension modules look for Python's symbols among the global ones, which those of a plugin are not.
 * The handle is never closed, so that Python outlives such a plugin. */
static void share_python_symbols(void) {
    Dl_info library;
    if (find_python(&library) && !dlopen(library.dli_fname, RTLD_NOW | RTLD_NOLOAD | RTLD_GLOBAL))
        dlerror(); /* Python is part of the program, and global already */
}

static struct sigaction host_actions[NSIG];

static void note_host_handlers(void) {
    for (int number = 1; number < NSIG; number++)
        sigaction(number, NULL, &host_actions[number]);
}

/* Undoes only what Python installed: the host's other threads may be setting handlers right now. */
static void restore_host_handlers(void) {
    Dl_info library, owner;
    struct sigaction now;
    if (!find_python(&library))
        return;
    for (int number = 1; number < NSIG; number++)
        if (!sigaction(number, NULL, &now) && now.sa_handler != host_actions[number].sa_handler &&
            dladdr((void *)now.sa_handler, &owner) && owner.dli_fbase == library.dli_fbase)
            sigaction(number, &host_actions[number], NULL);
}

/* Python takes SIGINT when its signal module is first imported, whatever its configuration says. */
static void import_signal_module(void) {
    Py_XDECREF(PyImport_ImportModule("_signal"));
    PyErr_Clear();
}

/* Leaves the host's locale and stdio alone, and reads no PYTHON variables. */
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
    __atomic_store_n(&is_unclaimed, 1, __ATOMIC_RELEASE);
    return 1;
}

/* Runs one line of Python, and remembers why if it fails. */
#define RUN(line, names) run("try:\n " line "\nexcept BaseException as error:\n failure = repr(error)\n", names)

static int run(const char *script, PyObject *names) {
    PyObject *done = names ? PyRun_String(script, Py_file_input, names, names) : NULL;
    PyObject *failure = done ? PyDict_GetItemString(names, "failure") : NULL;
    int has_succeeded = done && !failure;
    if (!has_succeeded)
        remember(failure ? PyUnicode_AsUTF8(failure) : NULL);
    PyErr_Clear();
    Py_XDECREF(done);
    return has_succeeded;
}

static int import_kernels(PyObject *names) {
    return RUN("import os, sys", names) &&
           RUN("sys.path[:0] = [p for p in os.fsdecode(path).split(os.pathsep) if p and p not in sys.path]",
               names) &&
           RUN("from fastifd_kernels._c_api import export", names);
}

static void load_kernels(void) {
    /* NumPy and SciPy start threads as they are imported. With this mask, those never take a signal. */
    sigset_t all, host_mask;
    sigfillset(&all);
    sigdelset(&all, SIGSEGV);
    sigdelset(&all, SIGBUS);
    sigdelset(&all, SIGFPE);
    sigdelset(&all, SIGILL);
    pthread_sigmask(SIG_BLOCK, &all, &host_mask);
    share_python_symbols();
    note_host_handlers();

    /* Each plugin has its own copy of this file. The lock of stderr is one that all of them share. */
    flockfile(stderr);
    int is_joining = Py_IsInitialized(), is_running = is_joining || start_python();
    funlockfile(stderr);
    if (!is_running) {
        pthread_sigmask(SIG_SETMASK, &host_mask, NULL);
        return;
    }

    PyGILState_STATE state = PyGILState_Ensure();
    import_signal_module();
    restore_host_handlers();
    PyObject *names = Py_BuildValue("{s:y,s:N}", "path", python_path, "table", PyLong_FromVoidPtr(&kernels));
    int is_imported = import_kernels(names);
    if (!is_joining) /* in the host's own Python, a new handler may be the host's */
        restore_host_handlers();
    pthread_sigmask(SIG_SETMASK, &host_mask, NULL); /* before the compiling, which Ctrl-C must end */

    if (is_imported && RUN("export(2, table)", names))
        init_status = FASTIFD_OK;
    Py_XDECREF(names);
    PyGILState_Release(state);
}

static void initialise(void) {
    WITH_DEFAULT_ARITHMETIC(load_kernels());
    __atomic_store_n(&has_loaded, 1, __ATOMIC_RELEASE);
}

int fastifd_init(void) {
    if (__atomic_load_n(&has_loaded, __ATOMIC_ACQUIRE))
        return init_status;
    if (Py_IsInitialized() && PyGILState_GetThisThreadState() && PyGILState_Check()) {
        /* The thread that loads needs the GIL, so no one may wait for it with the GIL in hand. The check
         * above says yes to all once there is a subinterpreter, hence the PyGILState_Ensure. */
        PyGILState_STATE state = PyGILState_Ensure();
        PyThreadState *thread = PyEval_SaveThread();
        pthread_once(&once, initialise);
        PyEval_RestoreThread(thread);
        PyGILState_Release(state);
    } else {
        pthread_once(&once, initialise);
    }
    return init_status;
}

#ifdef FASTIFD_WRAP_INITIALIZE
/* Whoever starts Python expects to hold the GIL afterwards, but gets nothing if we have started it.
 * So the linker's --wrap sends the host's calls here first. */
static void hand_python_over(void) {
    if (__atomic_exchange_n(&is_unclaimed, 0, __ATOMIC_ACQ_REL) && Py_IsInitialized())
        PyGILState_Ensure();
}

#ifdef __cplusplus
extern "C" {
#endif

void __real_Py_Initialize(void);
void __real_Py_InitializeEx(int signals);
PyStatus __real_Py_InitializeFromConfig(const PyConfig *config);

#pragma GCC visibility push(hidden)
void __wrap_Py_Initialize(void) {
    hand_python_over();
    __real_Py_Initialize();
}

void __wrap_Py_InitializeEx(int signals) {
    hand_python_over();
    __real_Py_InitializeEx(signals);
}

PyStatus __wrap_Py_InitializeFromConfig(const PyConfig *config) {
    hand_python_over();
    return __real_Py_InitializeFromConfig(config);
}
#pragma GCC visibility pop

#ifdef __cplusplus
}
#endif
#endif
