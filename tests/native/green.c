/* Green functions through bsrsolve.h, against closed forms for a chain with the hopping -1. */
#include <math.h>
#include <stdio.h>

#include "fixture.h"

enum { N = 6, POINTS = 2 };
static const double PI = 3.141592653589793;
static const double complex ENERGIES[POINTS] = {0.3 + 0.4 * I, -1 + 0.1 * I};

static double level(int m) { return -2 * cos(PI * m / (N + 1)); }

/* The product of the wave of level m at two sites. */
static double waves(int m, int i, int j) {
    return 2.0 / (N + 1) * sin(PI * m * (i + 1) / (N + 1)) * sin(PI * m * (j + 1) / (N + 1));
}

static double complex exact(double complex energy, int i, int j) {
    double complex sum = 0;
    for (int m = 1; m <= N; ++m) sum += waves(m, i, j) / (energy - level(m));
    return sum;
}

static bsrsolve_matrix *square(int format, int rows, const void *values) {
    bsrsolve_matrix *matrix;
    OK(bsrsolve_matrix_create_dense(&matrix, format, rows, rows, 0, values));
    return matrix;
}

static int tells(bsrsolve_solver *solver, const char *algorithm) {
    char text[32];
    OK(bsrsolve_get_text(solver, "algorithm", text, sizeof text, NULL));
    return strcmp(text, algorithm) == 0;
}

/* The second k-point is the chain raised by one. The atoms have 1, 2 and 3 orbitals. */
static void check_blocks(bsrsolve_solver *solver, bsrsolve_matrix *h, const char *algorithm) {
    const int64_t orbitals[] = {1, 2, 3}, sources[] = {2, 1}, first[] = {3, 1};
    const double weights[] = {0.25, 0.75};
    double complex g[POINTS][2][3][3] = {0}, traces[POINTS][2];
    bsrsolve_matrix *blocks = square(BSRSOLVE_COMPLEX128, 3, g);
    OK(bsrsolve_green(solver, algorithm, 2, weights, h, NULL, NULL, 3, orbitals, 2, sources, NULL, POINTS,
                      (const double *)ENERGIES, blocks, (double *)traces, NULL));
    CHECK(tells(solver, algorithm));
    for (int point = 0; point < POINTS; ++point)
        for (int c = 0; c < 2; ++c) {
            int n = orbitals[sources[c]];
            for (int k = 0; k < 9; ++k) {
                int i = k / 3, j = k % 3, row = first[c] + i, column = first[c] + j;
                double complex sum = 0.25 * exact(ENERGIES[point], row, column) +
                      0.75 * exact(ENERGIES[point] - 1, row, column);
                CHECK(cabs(g[point][c][i][j] - (i < n && j < n ? sum : 0)) < 1e-7);
                if (i == j && i < n) traces[point][c] -= sum;
            }
            CHECK(cabs(traces[point][c]) < 1e-7);
        }
    FAILS(bsrsolve_green(solver, algorithm, 2, weights, h, NULL, NULL, 2, orbitals, 2, sources, NULL, POINTS,
                         (const double *)ENERGIES, blocks, NULL, NULL), BSRSOLVE_ERROR_INVALID,
                               "orbitals: do not add up");
    OK(bsrsolve_matrix_destroy(blocks));
}

/* The view of the first site is the first two. */
static void check_truncation(bsrsolve_solver *solver, bsrsolve_matrix *h) {
    const int32_t starts[] = {0, 1, 2, 2, 2, 2, 2}, columns[] = {0, 0};
    const int64_t source = 0;
    double complex g[2] = {0}, z = ENERGIES[1];
    double error;
    bsrsolve_matrix *view;
    OK(bsrsolve_matrix_create_bsr(&view, BSRSOLVE_COMPLEX128, N, 1, 1, 1, starts, columns, g));
    OK(bsrsolve_green(solver, NULL, 1, NULL, h, NULL, NULL, N, NULL, 1, &source, view, 1, (double *)&z, view, NULL,
          &error));
    CHECK(cabs(g[0] - z / (z * z - 1)) < 1e-7 && cabs(g[1] + 1 / (z * z - 1)) < 1e-7);
    CHECK(fabs(error - cabs(g[1] * g[1]) / cimag(z)) < 1e-5 && strstr(bsrsolve_last_warning(), "truncation"));
    z = level(1);
    OK(bsrsolve_set_options(solver, "rtol=1e-9"));
    CHECK(bsrsolve_green(solver, NULL, 1, NULL, h, NULL, NULL, N, NULL, 1, &source, NULL, 1, (double *)&z, view,
          NULL, NULL) > 0);
    FAILS(bsrsolve_green(solver, NULL, 1, NULL, h, NULL, NULL, N, NULL, 1, &source, NULL, 1, NULL, view, NULL, NULL),
          BSRSOLVE_ERROR_POINTER, "energies");
    OK(bsrsolve_matrix_destroy(view));
}

static void check_density(bsrsolve_solver *solver, bsrsolve_matrix *h) {
    double rho[N][N] = {0}, fermi, charge = 0;
    double complex energies[64], weights[64];
    int64_t length;
    bsrsolve_matrix *result = square(BSRSOLVE_FLOAT64, N, rho);
    OK(bsrsolve_fermi_level(solver, NULL, 1, NULL, h, NULL, 2, 0, &fermi));
    CHECK(fabs(fermi - (level(2) + level(3)) / 2) < 1e-9 && tells(solver, "diagonalisation"));
    OK(bsrsolve_density_matrix(solver, "selected_inversion", 1, NULL, h, NULL, fermi, 0, result));
    for (int k = 0; k < N * N; ++k) CHECK(fabs(rho[k / N][k % N] - waves(1, k / N, k % N) - waves(2, k / N,
          k % N)) < 1e-7);
    OK(bsrsolve_contour(-3, 0, fermi, 0, 0.1, 0, (double *)energies, (double *)weights, 64, &length));
    for (int point = 0; point < length; ++point) charge -= cimag(weights[point] * exact(energies[point], 0, 0)) / PI;
    CHECK(fabs(charge - rho[0][0]) < 1e-7);
    FAILS(bsrsolve_contour(-3, 0, fermi, 0, 0.1, 0, (double *)energies, (double *)weights, 2, NULL),
          BSRSOLVE_ERROR_INVALID, "capacity");
    OK(bsrsolve_matrix_destroy(result));
}

static void check_transport(bsrsolve_solver *solver, bsrsolve_matrix *h) {
    const double zero = 0, hopping = -1;
    const double complex energies[] = {1, 2.5};
    double complex sigma[2] = {0};
    double transmissions[2];
    bsrsolve_matrix *all[] = {square(BSRSOLVE_FLOAT64, 1, &zero), square(BSRSOLVE_FLOAT64, 1, &hopping),
          square(BSRSOLVE_COMPLEX128, 1, sigma)};
    OK(bsrsolve_lead_self_energy(solver, all[0], all[1], NULL, NULL, 2, (const double *)energies, 0, all[2]));
    CHECK(cabs(sigma[0] - (1 - sqrt(3) * I) / 2) < 1e-7 && cabs(sigma[1] - 0.5) < 1e-7);
    OK(bsrsolve_transmission(solver, h, NULL, 2, (const double *)energies, all[2], all[2], transmissions));
    CHECK(fabs(transmissions[0] - 1) < 1e-7 && fabs(transmissions[1]) < 1e-7);
    for (int k = 0; k < 3; ++k) OK(bsrsolve_matrix_destroy(all[k]));
}

static void check_wannier90(void) {
    const char *path = "chain_c_hr.dat";
    int64_t orbitals, count, cells[2][3];
    double complex hoppings[2], h;
    const double k[] = {1.0 / 6, 0, 0};
    FILE *file = fopen(path, "w");
    CHECK(file && fputs("a chain\n1\n2\n2 2\n-1 0 0 1 1 -2 0\n1 0 0 1 1 -2 0\n", file) >= 0 && fclose(file) == 0);
    OK(bsrsolve_read_wannier90(path, &orbitals, &count, NULL, NULL));
    CHECK(orbitals == 1 && count == 2);
    OK(bsrsolve_read_wannier90(path, &orbitals, &count, cells[0], (double *)hoppings));
    OK(bsrsolve_bloch_sum(orbitals, count, cells[0], (double *)hoppings, 1, k, (double *)&h));
    CHECK(cabs(h + 1) < 1e-14 && remove(path) == 0);
    FAILS(bsrsolve_read_wannier90(path, &orbitals, &count, NULL, NULL), BSRSOLVE_ERROR_INVALID, path);
}

int main(void) {
    const char *algorithms[] = {"columns", "selected_inversion", "lanczos", "diagonalisation", "inversion"};
    double chains[2][N][N];
    for (int k = 0; k < 2 * N * N; ++k) {
        int i = k / N % N, j = k % N;
        chains[k / N / N][i][j] = abs(i - j) == 1 ? -1 : i == j ? k / N / N : 0;
    }
    bsrsolve_solver *solver;
    bsrsolve_matrix *h = square(BSRSOLVE_FLOAT64, N, chains);
    OK(bsrsolve_create(&solver));
    for (int k = 0; k < 5; ++k) check_blocks(solver, h, algorithms[k]);
    check_truncation(solver, h);
    check_density(solver, h);
    check_transport(solver, h);
    check_wannier90();
    OK(bsrsolve_matrix_destroy(h));
    OK(bsrsolve_destroy(solver));
    return 0;
}
