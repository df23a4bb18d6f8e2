#include "reference.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *(*explain)(void);

void check(int holds, const char *text, const char *file, int line) {
    if (holds) return;
    fprintf(stderr, "%s:%d: failed: %s\nlast error: %s\n", file, line, text, explain ? explain() : "");
    exit(1);
}

int thorough(void) { return getenv("NATIVE_TEST_BRIEF") == NULL; }

static double draw(unsigned *state) {
    *state = *state * 1664525u + 1013904223u;
    return (*state >> 22) / 512.0 - 1.0;
}

static void fill(Matrix *matrix, int real, unsigned *state) {
    for (int k = 0; k < matrix->blocks * matrix->height * matrix->width; ++k) {
        double re = draw(state), im = draw(state);
        matrix->values[k] = real ? re : re + im * I;
    }
}

static double complex *entry(const Matrix *matrix, int block, int i, int j) {
    return (double complex *)&matrix->values[(block * matrix->height + i) * matrix->width + j];
}

static int find(const Matrix *matrix, int row, int column) {
    for (int block = matrix->starts[row]; block < matrix->starts[row + 1]; ++block)
        if (matrix->indices[block] == column) return block;
    return -1;
}

/* The entry in row i and column j of block (row, column), or zero. */
static double complex at(const Matrix *matrix, int row, int column, int i, int j) {
    int block = find(matrix, row, column);
    return block < 0 ? 0 : *entry(matrix, block, i, j);
}

Problem make_problem(int n, int m, int real, unsigned seed) {
    Problem problem = {
        {A_BLOCKS, n, n, {0, 3, 6, 9, 12, 14}, {4, 0, 1, 2, 1, 0, 3, 0, 2, 3, 4, 1, 4, 2}, {0}},
        {B_BLOCKS, n, m, {0, 2, 3, 4, 4, 4}, {2, 0, 1, 0}, {0}},
        {X_BLOCKS, n, m, {0, 2, 5, 8, 10, 11}, {2, 0, 1, 2, 0, 0, 2, 1, 1, 0, 2}, {0}},
    };
    fill(&problem.a, real, &seed);
    fill(&problem.b, real, &seed);
    for (int row = 0; row < ROWS; ++row)
        for (int i = 0; i < n; ++i) *entry(&problem.a, find(&problem.a, row, row), i, i) += 4 + n;
    solve_densely(&problem.a, &problem.b, &problem.x);
    return problem;
}

enum { ORDER = ROWS * LARGEST };

/* Gauss-Jordan elimination with partial pivoting. */
static void eliminate(double complex system[][ORDER + LARGEST], int order, int sides) {
    for (int k = 0; k < order; ++k) {
        int pivot = k;
        for (int i = k; i < order; ++i)
            if (cabs(system[i][k]) > cabs(system[pivot][k])) pivot = i;
        double complex scale = system[pivot][k];
        for (int j = 0; j < order + sides; ++j) {
            double complex value = system[pivot][j] / scale;
            system[pivot][j] = system[k][j];
            system[k][j] = value;
        }
        for (int i = 0; i < order; ++i) {
            double complex factor = i == k ? 0 : system[i][k];
            for (int j = 0; j < order + sides; ++j) system[i][j] -= factor * system[k][j];
        }
    }
}

void solve_densely(const Matrix *a, const Matrix *b, Matrix *x) {
    int n = x->height, m = x->width;
    for (int column = 0; column < COLUMNS; ++column) {
        double complex system[ORDER][ORDER + LARGEST];
        int view[ROWS], order = 0;
        for (int row = 0; row < ROWS; ++row)
            if (find(x, row, column) >= 0) view[order++] = row;
        order *= n;
        for (int i = 0; i < order; ++i) {
            for (int j = 0; j < order; ++j) system[i][j] = at(a, view[i / n], view[j / n], i % n, j % n);
            for (int j = 0; j < m; ++j) system[i][order + j] = at(b, view[i / n], column, i % n, j);
        }
        eliminate(system, order, m);
        for (int i = 0; i < order; ++i)
            for (int j = 0; j < m; ++j) *entry(x, find(x, view[i / n], column), i % n, j) = system[i][order + j];
    }
}

Matrix dense(const Matrix *matrix, int block_columns) {
    int n = matrix->height, m = matrix->width;
    Matrix result = {1, ROWS * n, block_columns * m, {0}, {0}, {0}};
    CHECK(result.height * result.width <= ROOM);
    for (int i = 0; i < result.height; ++i)
        for (int j = 0; j < result.width; ++j) *entry(&result, 0, i, j) = at(matrix, i / n, j / m, i % n, j % m);
    return result;
}

void make_dense(const Problem *problem, Matrix *b, Matrix *x) {
    Matrix full = {ROWS * COLUMNS, problem->x.height, problem->x.width, {0}, {0}, {0}};
    for (int row = 0; row <= ROWS; ++row) full.starts[row] = row * COLUMNS;
    for (int block = 0; block < full.blocks; ++block) full.indices[block] = block % COLUMNS;
    solve_densely(&problem->a, &problem->b, &full);
    *b = dense(&problem->b, COLUMNS);
    *x = dense(&full, COLUMNS);
}

/* Where the real (0) or imaginary (1) part of row-major entry k is stored. */
static int place(const Matrix *matrix, Storage storage, int k, int part) {
    int size = matrix->height * matrix->width, i = k % size / matrix->width, j = k % matrix->width;
    int length = storage.column_major ? matrix->height : matrix->width;
    int line = storage.column_major ? j : i, within = storage.column_major ? i : j, start = k / size * size;
    if (storage.real) return start + line * length + within;
    switch (storage.parts) {
    case SPLIT_BLOCKS: return 2 * start + part * size + line * length + within;
    case SPLIT_LINES: return 2 * start + (2 * line + part) * length + within;
    default: return 2 * (start + line * length + within) + part;
    }
}

static double part_of(double complex value, Storage storage, int part) {
    return part == 0 ? creal(value) : storage.conjugate ? -cimag(value) : cimag(value);
}

void *pack(const Matrix *matrix, Storage storage) {
    int count = matrix->blocks * matrix->height * matrix->width, parts = storage.real ? 1 : 2;
    void *packed = malloc(count * parts * (storage.single ? sizeof(float) : sizeof(double)));
    for (int k = 0; k < count; ++k)
        for (int part = 0; part < parts; ++part) {
            double number = part_of(matrix->values[k], storage, part);
            if (storage.single) ((float *)packed)[place(matrix, storage, k, part)] = (float)number;
            else ((double *)packed)[place(matrix, storage, k, part)] = number;
        }
    return packed;
}

void *pack_indices(const int32_t *indices, int count, int base, int wide) {
    void *packed = malloc(count * (wide ? sizeof(int64_t) : sizeof(int32_t)));
    for (int k = 0; k < count; ++k) {
        if (wide) ((int64_t *)packed)[k] = indices[k] + base;
        else ((int32_t *)packed)[k] = indices[k] + base;
    }
    return packed;
}

double error(const void *packed, Storage storage, const Matrix *expected) {
    double worst = 0, largest = 0;
    for (int k = 0; k < expected->blocks * expected->height * expected->width; ++k)
        for (int part = 0; part < (storage.real ? 1 : 2); ++part) {
            int where = place(expected, storage, k, part);
            double found = storage.single ? ((const float *)packed)[where] : ((const double *)packed)[where];
            if (isnan(found)) return INFINITY;
            worst = fmax(worst, fabs(found - part_of(expected->values[k], storage, part)));
            largest = fmax(largest, cabs(expected->values[k]));
        }
    return worst / largest;
}
