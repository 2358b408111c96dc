/* Prints the status of each kind of call, and the text of the first. */
#include <stdio.h>

#include <fastifd.h>

int main(void) {
    double data[40] = {1.0}, out[40], other[40];
    fastifd_plan *plan;
    printf("%d ", fastifd_kg_operator(8, 1.0, 1.0, 1.0, out));
    printf("%d ", fastifd_kg_forecast(8, 1.0, 1.0, 1.0, 1, data, out));
    printf("%d ", fastifd_face_values(8, 1, FASTIFD_LINEAR, data, out, other));
    printf("%d ", fastifd_table_plan(8, 8, 2, 2, data, &plan));
    fastifd_plan_free(plan);
    printf("%d\n%s\n", fastifd_init(), fastifd_strerror(fastifd_init()));
    return 0;
}
