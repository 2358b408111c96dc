#include "forecast.h"

#ifdef AS_IT_LOADS
__attribute__((constructor)) static void start(void) { forecast(); }
#endif

void *work(void *unused) {
    forecast();
    return unused;
}
