/* Knows nothing of Python. It runs its plugins side by side and closes them, twice. */
#include <dlfcn.h>
#include <pthread.h>

#include "forecast.h"

int main(int count, char **paths) {
    void *plugins[count];
    pthread_t threads[count];
    for (int round = 0; round < 2; round++) {
        for (int i = 1; i < count; i++)
            REQUIRE(plugins[i] = dlopen(paths[i], RTLD_NOW | RTLD_LOCAL));
        for (int i = 1; i < count; i++)
            pthread_create(&threads[i], NULL, (void *(*)(void *))dlsym(plugins[i], "work"), NULL);
        for (int i = 1; i < count; i++)
            pthread_join(threads[i], NULL);
        for (int i = 1; i < count; i++)
            REQUIRE(!dlclose(plugins[i]));
    }
    return 0;
}
