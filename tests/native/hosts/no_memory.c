/* Runs out of memory at many points inside a call, and checks that nothing stays allocated. */
#include <malloc.h>
#include <stdio.h>
#include <sys/resource.h>

#include <fastifd.h>

static size_t allocated(void) {
    struct mallinfo2 now = mallinfo2();
    return now.uordblks + now.hblkhd;
}

int main(void) {
    struct rlimit limit;
    getrlimit(RLIMIT_AS, &limit);
    size_t before = allocated(), small_blocks = 1 << 16; /* which malloc keeps for reuse */
    int failures = 0;
    for (limit.rlim_cur = 8 << 20; limit.rlim_cur < 1 << 30; limit.rlim_cur += 1 << 20) {
        fastifd_plan *plan;
        setrlimit(RLIMIT_AS, &limit);
        int status = fastifd_kg_plan(1 << 12, 1 << 17, 1e3, 1.0, 0.0, &plan);
        if ((status != FASTIFD_OK && status != FASTIFD_NO_MEMORY) || !plan != (status != FASTIFD_OK))
            return 1;
        fastifd_plan_free(plan);
        if (allocated() > before + small_blocks)
            return 2;
        if (status == FASTIFD_OK)
            break;
        failures++;
    }
    printf("%d\n", failures);
    return 0;
}
