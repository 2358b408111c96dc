/* Sets handlers while another thread is loading the kernels. */
#include <Python.h>

#include <pthread.h>
#include <sched.h>
#include <signal.h>

#include "forecast.h"

static void handler(int number) { (void)number; }

static void *load(void *unused) {
    forecast();
    return unused;
}

int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, load, NULL);
    while (!Py_IsInitialized())
        sched_yield();
    signal(SIGTERM, handler);
    signal(SIGPIPE, SIG_IGN);
    pthread_join(thread, NULL);
    REQUIRE(signal(SIGTERM, SIG_DFL) == handler && signal(SIGPIPE, SIG_DFL) == SIG_IGN);
    return 0;
}
