/* Keeps its handlers and its mask, gets the signals that it waits for, and is ended by SIGINT.
 * With an argument, it first starts a Python of its own that has no handlers. */
#include <Python.h>

#include <signal.h>
#include <unistd.h>

#include "forecast.h"

static void handler(int number) { (void)number; }

int main(int count, char **arguments) {
    static struct sigaction before[NSIG], after[NSIG];
    sigset_t mask, mask_after, awaited;
    signal(SIGINT, SIG_DFL);
    signal(SIGPIPE, SIG_DFL);
    signal(SIGHUP, SIG_IGN);
    signal(SIGUSR1, handler);
    sigemptyset(&mask);
    sigaddset(&mask, SIGUSR2);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    if (count > 1) {
        setenv("PYTHONEXECUTABLE", arguments[1], 1);
        Py_InitializeEx(0);
    }

    for (int number = 1; number < NSIG; number++)
        sigaction(number, NULL, &before[number]);
    forecast();
    pthread_sigmask(SIG_SETMASK, NULL, &mask_after);
    for (int number = 1; number < NSIG; number++) {
        sigaction(number, NULL, &after[number]);
        REQUIRE(after[number].sa_handler == before[number].sa_handler);
        REQUIRE(sigismember(&mask_after, number) == sigismember(&mask, number));
    }

    /* Any thread that left SIGTERM open would take it, and end the process. */
    int received;
    sigemptyset(&awaited);
    sigaddset(&awaited, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &awaited, NULL);
    kill(getpid(), SIGTERM);
    REQUIRE(!sigwait(&awaited, &received));

    kill(getpid(), SIGINT);
    return 1;
}
