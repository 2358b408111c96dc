/* Checks statuses and threads, then prints an operator, a forecast and a reconstruction. */
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include <fastifd.h>

enum { CELLS = 7, FINE = 21, MEMBERS = 3, SIZE = MEMBERS * 2 * CELLS, THREADS = 4 };

#define EXPECT(call, status)                                            \
    if ((call) != (status)) {                                           \
        fprintf(stderr, "%s: %s\n", #call, fastifd_strerror(call));     \
        return 1;                                                       \
    }

static double data[SIZE], later[SIZE], field[MEMBERS * 2 * FINE];

static void *forecast(void *out) {
    for (int i = 0; i < 200; i++)
        if (fastifd_kg_forecast(CELLS, 5.0, 2.0, 1.5, MEMBERS, data, (double *)out))
            return out;
    return NULL;
}

static void print(const double *values, int count) {
    for (int i = 0; i < count; i++)
        printf("%.17g\n", values[i]);
}

int main(void) {
    double table[CELLS / 2 + 1][2][2], results[THREADS][SIZE], copy[SIZE];
    for (int i = 0; i < SIZE; i++)
        data[i] = sin(1.0 + i * i);

    /* The threads race to start the interpreter. */
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        pthread_create(&threads[i], NULL, forecast, results[i]);
    EXPECT(fastifd_init(), FASTIFD_OK);
    EXPECT(fastifd_kg_forecast(CELLS, 5.0, 2.0, 1.5, MEMBERS, data, later), FASTIFD_OK);
    for (int i = 0; i < THREADS; i++) {
        void *failed;
        pthread_join(threads[i], &failed);
        EXPECT(failed || memcmp(results[i], later, sizeof later), 0);
    }

    fastifd_plan *plan;
    EXPECT(fastifd_kg_plan(CELLS, CELLS, 5.0, 2.0, 1.5, &plan), FASTIFD_OK);
    memcpy(copy, data, sizeof data);
    EXPECT(fastifd_plan_apply(plan, MEMBERS, copy, copy), FASTIFD_OK);
    EXPECT(memcmp(copy, later, sizeof later), 0);
    memcpy(copy, data, sizeof data);
    EXPECT(fastifd_plan_apply_in_place(plan, MEMBERS, copy), FASTIFD_OK);
    EXPECT(memcmp(copy, later, sizeof later), 0);
    memcpy(copy, data, sizeof data);
    EXPECT(fastifd_kg_forecast_in_place(CELLS, 5.0, 2.0, 1.5, MEMBERS, copy), FASTIFD_OK);
    EXPECT(memcmp(copy, later, sizeof later), 0);
    EXPECT(fastifd_plan_apply_in_place(plan, MEMBERS, NULL), FASTIFD_NULL_POINTER);
    EXPECT(fastifd_plan_apply(plan, 0, data, copy), FASTIFD_OK);
    EXPECT(fastifd_plan_apply(plan, 2, copy, copy + 1), FASTIFD_OVERLAP);
    EXPECT(fastifd_plan_apply(plan, -1, data, copy), FASTIFD_BAD_SIZE);
    EXPECT(fastifd_plan_apply(plan, INT64_MAX, data, copy), FASTIFD_BAD_SIZE);
    EXPECT(fastifd_plan_apply(NULL, 1, data, copy), FASTIFD_NULL_POINTER);
    copy[SIZE - 1] = NAN;
    EXPECT(fastifd_plan_apply(plan, MEMBERS, copy, results[0]), FASTIFD_NOT_FINITE);
    EXPECT(fastifd_plan_apply(plan, MEMBERS, copy, copy), FASTIFD_NOT_FINITE);
    EXPECT(memcmp(copy, later, sizeof later - sizeof(double)), 0);
    fastifd_plan_free(plan);
    fastifd_plan_free(NULL);

    EXPECT(fastifd_kg_plan(CELLS, FINE, 5.0, 2.0, 1.5, &plan), FASTIFD_OK);
    EXPECT(fastifd_plan_apply_in_place(plan, MEMBERS, data), FASTIFD_OVERLAP);
    fastifd_plan_free(plan);

    EXPECT(fastifd_kg_forecast(CELLS, 5.0, 2.0, 1.5, 1, NULL, copy), FASTIFD_NULL_POINTER);
    EXPECT(fastifd_kg_operator(CELLS, 5.0, 2.0, 1.5, NULL), FASTIFD_NULL_POINTER);
    EXPECT(fastifd_kg_plan(CELLS, FINE, 5.0, 2.0, 1.5, NULL), FASTIFD_NULL_POINTER);
    EXPECT(fastifd_kg_forecast(0, 5.0, 2.0, 1.5, 1, data, copy), FASTIFD_BAD_SIZE);
    EXPECT(fastifd_kg_forecast(INT64_MAX, 5.0, 2.0, 1.5, 1, data, copy), FASTIFD_BAD_SIZE);
    EXPECT(fastifd_kg_reconstruct(CELLS, FINE - 1, 5.0, 2.0, 1.5, 1, data, field), FASTIFD_BAD_SIZE);
    EXPECT(fastifd_kg_forecast(CELLS, -5.0, 2.0, 1.5, 1, data, copy), FASTIFD_BAD_PARAMETER);
    EXPECT(fastifd_kg_forecast(CELLS, 5.0, 2.0, NAN, 1, data, copy), FASTIFD_BAD_PARAMETER);
    EXPECT(fastifd_kg_forecast(CELLS, 5.0, 2.0, 1e300, 1, data, copy), FASTIFD_TIME_TOO_LONG);
    EXPECT(fastifd_kg_forecast(CELLS, 5.0, 1e6, 1e3, 1, data, copy), FASTIFD_TIME_TOO_LONG);
    EXPECT(strcmp(fastifd_strerror(-7), "unknown status"), 0);

    EXPECT(fastifd_kg_operator(CELLS, 5.0, 2.0, 1.5, &table[0][0][0]), FASTIFD_OK);
    EXPECT(fastifd_kg_reconstruct(CELLS, FINE, 5.0, 2.0, 1.5, MEMBERS, data, field), FASTIFD_OK);
    print(&table[0][0][0], sizeof table / sizeof(double));
    print(later, SIZE);
    print(field, MEMBERS * 2 * FINE);
    return 0;
}
