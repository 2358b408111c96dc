/* fastifd: information field dynamics for the Klein-Gordon field, from C and C++.
 *
 *     cc main.c $(fastifd config --cflags --libs)
 *
 * A state is data[member][2][cells]: the cell averages of phi, then of pi. The speed is 1; for speed c,
 * pass length / c. Every function may be called from any thread, and uses only that thread.
 */
#ifndef FASTIFD_H
#define FASTIFD_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    FASTIFD_OK = 0,
    FASTIFD_NULL_POINTER = 1,
    FASTIFD_BAD_SIZE = 2,
    FASTIFD_BAD_PARAMETER = 3,
    FASTIFD_NOT_FINITE = 4,
    FASTIFD_TIME_TOO_LONG = 5,
    FASTIFD_NO_MEMORY = 6,
    FASTIFD_OVERLAP = 7,
    FASTIFD_INIT_FAILED = 8
};

/* Load the kernels. The other functions do so too if it has not been done. */
int fastifd_init(void);

/* What a status means. The text is never null, and is not to be freed. */
const char *fastifd_strerror(int status);

/* out[cells / 2 + 1][2][2] = the matrices that take the data's Fourier modes to time t. */
int fastifd_kg_operator(int64_t cells, double length, double mass, double t, double *out);

/* out[members][2][cells] = the data at time t. out may be data. */
int fastifd_kg_forecast(int64_t cells, double length, double mass, double t,
                        int64_t members, const double *data, double *out);

/* The same, with the result in the place of the data. */
int fastifd_kg_forecast_in_place(int64_t cells, double length, double mass, double t,
                                 int64_t members, double *data);

/* out[members][2][fine_cells] = the Wiener filter at time t. fine_cells is a multiple of cells. */
int fastifd_kg_reconstruct(int64_t cells, int64_t fine_cells, double length, double mass, double t,
                           int64_t members, const double *data, double *out);

/* A table kept for repeated calls: a reconstruction, or with fine_cells = cells a forecast.
 * Threads may share one. */
typedef struct fastifd_plan fastifd_plan;

int fastifd_kg_plan(int64_t cells, int64_t fine_cells, double length, double mass, double t,
                    fastifd_plan **plan);
int fastifd_plan_apply(const fastifd_plan *plan, int64_t members, const double *data, double *out);
/* For a forecast only: a reconstruction would not fit, and gives FASTIFD_OVERLAP. */
int fastifd_plan_apply_in_place(const fastifd_plan *plan, int64_t members, double *data);
void fastifd_plan_free(fastifd_plan *plan);

#ifdef __cplusplus
}
#endif

#endif
