/* The bodies of the functions in fastifd.h, which the library and the shim share. It is both C and C++.
 * The file that includes it defines fastifd_init, and the three static functions that are declared here. */
#include <fenv.h>
#include <stdlib.h>

#include "fastifd.h"

/* As in _embedding/c_api.py of the kernels. */
typedef int32_t kg_operator_kernel(int64_t, double, double, double, double *);
typedef int32_t kg_words_kernel(int64_t, int64_t, double, double, double, int64_t *);
typedef int32_t kg_fill_kernel(int64_t, int64_t, double, double, double, fastifd_plan *);
typedef int32_t plan_apply_kernel(const fastifd_plan *, int64_t, const double *, double *);
typedef int32_t table_words_kernel(int64_t, int64_t, int64_t, int64_t, int64_t *);
typedef int32_t table_fill_kernel(int64_t, int64_t, int64_t, int64_t, const double *, fastifd_plan *);
typedef int32_t face_values_kernel(int64_t, int64_t, int64_t, const double *, double *, double *);

struct kernels {
    kg_operator_kernel *kg_operator;
    kg_words_kernel *kg_words;
    kg_fill_kernel *kg_fill;
    plan_apply_kernel *plan_apply;
    table_words_kernel *table_words;
    table_fill_kernel *table_fill;
    face_values_kernel *face_values;
};

static const struct kernels *loaded_kernels(void);
static const char *why_init_failed(void);
static void after_kernel(void);

/* The kernels need the default rounding, and must not trip the host's floating-point traps. */
#define WITH_DEFAULT_ARITHMETIC(statement) \
    do {                                   \
        fenv_t host;                       \
        fegetenv(&host);                   \
        fesetenv(FE_DFL_ENV);              \
        statement;                         \
        fesetenv(&host);                   \
    } while (0)

#ifdef __x86_64__
/* Kernels use no x87 register, and saving those would take longer than a short row does. */
#include <xmmintrin.h>
#define WITH_KERNEL_ARITHMETIC(statement) \
    do {                                  \
        unsigned host = _mm_getcsr();     \
        _mm_setcsr(_MM_MASK_MASK);        \
        statement;                        \
        _mm_setcsr(host);                 \
    } while (0)
#else
#define WITH_KERNEL_ARITHMETIC WITH_DEFAULT_ARITHMETIC
#endif

/* Call a kernel and keep its status, unless something has failed before. */
#define CALL(status, call)                                           \
    do {                                                             \
        if (status == FASTIFD_OK) {                                  \
            WITH_KERNEL_ARITHMETIC(status = loaded_kernels()->call); \
            after_kernel();                                          \
        }                                                            \
    } while (0)

const char *fastifd_strerror(int status) {
    switch (status) {
    case FASTIFD_OK: return "success";
    case FASTIFD_NULL_POINTER: return "a pointer is null";
    case FASTIFD_BAD_SIZE:
        return "cells must be at least 1, fine_cells a multiple of them up to 2^24, outputs and inputs from "
               "1 to 4096, and members or rows neither negative nor more than memory can hold";
    case FASTIFD_BAD_PARAMETER:
        return "length must be from 1e-50 to 1e50, mass from 0 to 1e50, t finite, and flux one of its four kinds";
    case FASTIFD_NOT_FINITE: return "the data or the table holds NaN or infinity, or the result overflows";
    case FASTIFD_TIME_TOO_LONG:
        return "the time is too long: its phases mean nothing, or its alias sum would take minutes";
    case FASTIFD_NO_MEMORY: return "out of memory";
    case FASTIFD_OVERLAP: return "the arrays overlap; pass separate ones, or for a forecast work in place";
    case FASTIFD_INIT_FAILED:
    case FASTIFD_WRONG_CPU: return why_init_failed();
    default: return "unknown status";
    }
}

int fastifd_kg_operator(int64_t cells, double length, double mass, double t, double *out) {
    int status = out ? fastifd_init() : FASTIFD_NULL_POINTER;
    CALL(status, kg_operator(cells, length, mass, t, out));
    return status;
}

static int allocate_plan(int status, int64_t words, fastifd_plan **plan) {
    if (plan)
        *plan = status == FASTIFD_OK ? (fastifd_plan *)malloc((size_t)words * sizeof words) : NULL;
    return status == FASTIFD_OK && !*plan ? FASTIFD_NO_MEMORY : status;
}

static int drop_plan_on_failure(int status, fastifd_plan **plan) {
    if (plan && status != FASTIFD_OK) {
        free(*plan);
        *plan = NULL;
    }
    return status;
}

int fastifd_kg_plan(int64_t cells, int64_t fine_cells, double length, double mass, double t,
                    fastifd_plan **plan) {
    int64_t words = 0;
    int status = plan ? fastifd_init() : FASTIFD_NULL_POINTER;
    CALL(status, kg_words(cells, fine_cells, length, mass, t, &words));
    status = allocate_plan(status, words, plan);
    CALL(status, kg_fill(cells, fine_cells, length, mass, t, *plan));
    return drop_plan_on_failure(status, plan);
}

int fastifd_table_plan(int64_t cells, int64_t fine_cells, int64_t outputs, int64_t inputs,
                       const double *table, fastifd_plan **plan) {
    int64_t words = 0;
    int status = table && plan ? fastifd_init() : FASTIFD_NULL_POINTER;
    CALL(status, table_words(cells, fine_cells, outputs, inputs, &words));
    status = allocate_plan(status, words, plan);
    CALL(status, table_fill(cells, fine_cells, outputs, inputs, table, *plan));
    return drop_plan_on_failure(status, plan);
}

int fastifd_plan_apply(const fastifd_plan *plan, int64_t members, const double *data, double *out) {
    int status = plan && data && out ? fastifd_init() : FASTIFD_NULL_POINTER;
    CALL(status, plan_apply(plan, members, data, out));
    return status;
}

int fastifd_plan_apply_in_place(const fastifd_plan *plan, int64_t members, double *data) {
    return fastifd_plan_apply(plan, members, data, data);
}

void fastifd_plan_free(fastifd_plan *plan) { free(plan); }

int fastifd_kg_reconstruct(int64_t cells, int64_t fine_cells, double length, double mass, double t,
                           int64_t members, const double *data, double *out) {
    fastifd_plan *plan = NULL;
    int status = data && out ? fastifd_kg_plan(cells, fine_cells, length, mass, t, &plan) : FASTIFD_NULL_POINTER;
    if (status == FASTIFD_OK)
        status = fastifd_plan_apply(plan, members, data, out);
    fastifd_plan_free(plan);
    return status;
}

int fastifd_kg_forecast(int64_t cells, double length, double mass, double t,
                        int64_t members, const double *data, double *out) {
    return fastifd_kg_reconstruct(cells, cells, length, mass, t, members, data, out);
}

int fastifd_kg_forecast_in_place(int64_t cells, double length, double mass, double t,
                                 int64_t members, double *data) {
    return fastifd_kg_forecast(cells, length, mass, t, members, data, data);
}

int fastifd_face_values(int64_t cells, int64_t rows, int flux, const double *averages,
                        double *left, double *right) {
    int status = averages && left && right ? fastifd_init() : FASTIFD_NULL_POINTER;
    CALL(status, face_values(cells, rows, flux, averages, left, right));
    return status;
}
