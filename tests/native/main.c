/* Checks statuses and threads, then prints an operator, a forecast, a reconstruction, what a table
 * of our own gives, and face values. */
#include <fenv.h>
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
    double left[SIZE], right[SIZE];
    for (int i = 0; i < 200; i++)
        if (fastifd_face_values(SIZE, 1, FASTIFD_CONVEX, data, left, right) ||
            fastifd_kg_forecast(CELLS, 5.0, 2.0, 1.5, MEMBERS, data, (double *)out))
            return out;
    return NULL;
}

static void print(const double *values, int count) {
    for (int i = 0; i < count; i++)
        printf("%.17g\n", values[i]);
}

/* From two components to three, on three times the cells. */
static int print_own_table(void) {
    double table[FINE / CELLS * (CELLS / 2 + 1) * 3 * 2 * 2], out[MEMBERS * 3 * FINE];
    for (int i = 0; i < (int)(sizeof table / sizeof(double)); i++)
        table[i] = cos(2.0 + i * i);
    fastifd_plan *plan, *refused = (fastifd_plan *)table;
    EXPECT(fastifd_table_plan(CELLS, FINE, 3, 2, table, &plan), FASTIFD_OK);
    EXPECT(fastifd_table_plan(CELLS, FINE, 3, 2, NULL, &refused), FASTIFD_NULL_POINTER);
    EXPECT(refused != NULL, 0);
    EXPECT(fastifd_table_plan(CELLS, FINE, 3, 2, table, NULL), FASTIFD_NULL_POINTER);
    EXPECT(fastifd_table_plan(0, 0, 3, 2, table, &refused), FASTIFD_BAD_SIZE);
    EXPECT(fastifd_table_plan(CELLS, FINE + 1, 3, 2, table, &refused), FASTIFD_BAD_SIZE);
    EXPECT(fastifd_table_plan(CELLS, FINE, 0, 2, table, &refused), FASTIFD_BAD_SIZE);
    EXPECT(fastifd_table_plan(CELLS, FINE, 3, INT64_MAX, table, &refused), FASTIFD_BAD_SIZE);
    table[13] = NAN;
    EXPECT(fastifd_table_plan(CELLS, FINE, 3, 2, table, &refused), FASTIFD_NOT_FINITE);
    EXPECT(refused != NULL, 0);
    EXPECT(fastifd_plan_apply_in_place(plan, MEMBERS, data), FASTIFD_OVERLAP);
    EXPECT(fastifd_plan_apply(plan, MEMBERS, data, out), FASTIFD_OK);
    fastifd_plan_free(plan);
    print(out, MEMBERS * 3 * FINE);
    return 0;
}

static int print_faces(void) {
    double left[SIZE], right[SIZE], bad[2] = {1.0, NAN};
    EXPECT(fastifd_face_values(2, 1, FASTIFD_LINEAR, bad, left, right), FASTIFD_NOT_FINITE);
    EXPECT(fastifd_face_values(SIZE, 1, FASTIFD_LINEAR, data, left, NULL), FASTIFD_NULL_POINTER);
    EXPECT(fastifd_face_values(SIZE, 1, FASTIFD_LINEAR, data, left, left), FASTIFD_OVERLAP);
    EXPECT(fastifd_face_values(2, 1, FASTIFD_LINEAR, data, data + 1, right), FASTIFD_OVERLAP);
    EXPECT(fastifd_face_values(SIZE, 1, 3, data, left, right), FASTIFD_BAD_PARAMETER);
    EXPECT(fastifd_face_values(0, 1, FASTIFD_LINEAR, data, left, right), FASTIFD_BAD_SIZE);
    EXPECT(fastifd_face_values(SIZE, -1, FASTIFD_LINEAR, data, left, right), FASTIFD_BAD_SIZE);
    EXPECT(fastifd_face_values(INT64_MAX, 2, FASTIFD_LINEAR, data, left, right), FASTIFD_BAD_SIZE);
    EXPECT(fastifd_face_values(SIZE, 0, FASTIFD_LINEAR, data, left, right), FASTIFD_OK);
    const int fluxes[] = {FASTIFD_LINEAR, FASTIFD_CONVEX, FASTIFD_CONCAVE, FASTIFD_MIXED};
    for (int i = 0; i < 4; i++) {
        EXPECT(fastifd_face_values(SIZE / 2, 2, fluxes[i], data, left, right), FASTIFD_OK);
        print(left, SIZE);
        print(right, SIZE);
    }
    return 0;
}

int main(void) {
    double table[CELLS / 2 + 1][2][2], results[THREADS][SIZE], copy[SIZE];
    for (int i = 0; i < SIZE; i++)
        data[i] = sin(1.0 + i * i);

    /* The threads race to make the first call. */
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

    volatile double one = 1.0, tiny = 1e-30;
    fesetround(FE_UPWARD);
    volatile double rounded = one + tiny;
    EXPECT(fastifd_kg_forecast(CELLS, 5.0, 2.0, 1.5, MEMBERS, data, copy), FASTIFD_OK);
    EXPECT(memcmp(copy, later, sizeof later) || one + tiny != rounded, 0);
    fesetround(FE_TONEAREST);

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
    return print_own_table() || print_faces();
}
