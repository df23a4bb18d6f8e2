/* Solves a small sparse system in one call. */
#include <bsrsolve.h>
#include <stdio.h>

int main(void) {
    const int32_t row_pointers[] = {0, 2, 5, 7}, column_indices[] = {0, 1, 0, 1, 2, 1, 2};
    const double a[] = {4, -1, -2, 4, -1, -2, 4}, b[] = {2, 3, 8};
    double x[3];
    if (bsrsolve_solve_dense(BSRSOLVE_FLOAT64, 3, 1, row_pointers, column_indices, a, 1, b, x,
                             "rtol=1e-12", NULL, NULL) != BSRSOLVE_SUCCESS) {
        fprintf(stderr, "%s\n", bsrsolve_last_error());
        return 1;
    }
    printf("x = %g %g %g\n", x[0], x[1], x[2]);

    for (int i = 0; i < 3; ++i)
        if (!(x[i] - (i + 1) < 1e-9 && (i + 1) - x[i] < 1e-9)) return 1;
    return 0;
}
