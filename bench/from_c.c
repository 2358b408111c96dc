#include <fastifd.h>

/* The table is built anew in each call. */
int forecast(int64_t cells, double length, double t, int64_t members, const double *data, double *out) {
    return fastifd_kg_forecast(cells, length, 1.0, t, members, data, out);
}
