/* What every host does with fastifd. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <fastifd.h>

#define REQUIRE(condition)                                          \
    if (!(condition)) {                                             \
        fprintf(stderr, "line %d: %s\n", __LINE__, #condition);     \
        exit(1);                                                    \
    }

/* A flat field oscillates as cos t. */
static inline void forecast(void) {
    double data[2][4] = {{1, 1, 1, 1}, {0}}, later[2][4];
    int status = fastifd_kg_forecast(4, 5.0, 1.0, 2.0, 1, data[0], later[0]);
    if (status)
        fprintf(stderr, "%s\n", fastifd_strerror(status));
    REQUIRE(status == FASTIFD_OK && fabs(later[0][3] - cos(2.0)) < 1e-12);
}
