/* The block product by OpenBLAS or LIBXSMM on a plan file; benches/product.py builds and runs it.
 *
 *     product_peers PLAN openblas|libxsmm N 8|16 SECONDS
 *
 * The fourth argument is the bytes of a complex number. Prints the best rate in GFlop/s. */
#include <cblas.h>
#include <libxsmm.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

typedef struct {
    int y, a, x, continues;
} Pair;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* On huge pages, as bsrsolve's own buffers are. */
static char *filled(size_t bytes, int is_double) {
    const size_t page = 2 << 20, whole = (bytes + page - 1) / page * page;
    char *memory = aligned_alloc(page, whole);
    if (!memory) exit(1);
    madvise(memory, whole, MADV_HUGEPAGE);
    for (size_t i = 0; i < bytes / (is_double ? 8 : 4); i++) {
        const double value = (double)(i * 2654435761u % 2001) / 1000 - 1;
        if (is_double) ((double *)memory)[i] = value;
        else ((float *)memory)[i] = value;
    }
    return memory;
}

static void by_openblas(const Pair *pairs, size_t count, int n, size_t block, char *a, char *x, char *y) {
    const double doubles[2][2] = {{0, 0}, {1, 0}};
    const float singles[2][2] = {{0, 0}, {1, 0}};
    for (const Pair *p = pairs; p < pairs + count; p++) {
        char *left = a + p->a * block, *right = x + p->x * block, *sum = y + p->y * block;
        if (block == 16u * n * n)
            cblas_zgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, n, n, n, doubles[1], left, n, right, n,
                        doubles[p->continues], sum, n);
        else
            cblas_cgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, n, n, n, singles[1], left, n, right, n,
                        singles[p->continues], sum, n);
    }
}

/* Four real products a pair. Its kernels only add, so the product of the imaginary parts is summed apart. */
static void by_libxsmm(const Pair *pairs, size_t count, int n, double *a, double *x, double *y, double *apart) {
    const double one = 1, zero = 0;
    const libxsmm_dmmfunction kernels[2] = {
        libxsmm_dmmdispatch(n, n, n, NULL, NULL, NULL, &one, &zero, NULL, NULL),
        libxsmm_dmmdispatch(n, n, n, NULL, NULL, NULL, &one, &one, NULL, NULL),
    };
    if (!kernels[0] || !kernels[1]) exit(1);
    const size_t part = (size_t)n * n;
    for (const Pair *p = pairs; p < pairs + count; p++) {
        double *left = a + 2 * part * p->a, *right = x + 2 * part * p->x, *sum = y + 2 * part * p->y;
        kernels[p->continues](left, right, sum);
        kernels[p->continues](left, right + part, sum + part);
        kernels[1](left + part, right, sum + part);
        kernels[p->continues](left + part, right + part, apart);
        if (p + 1 == pairs + count || !p[1].continues)
            for (size_t i = 0; i < part; i++) sum[i] -= apart[i];
    }
}

int main(int argc, char **argv) {
    FILE *file = argc == 6 ? fopen(argv[1], "r") : NULL;
    size_t y_blocks, a_blocks, x_blocks, count = 0;
    if (!file || fscanf(file, "%*s %zu %zu %zu", &y_blocks, &a_blocks, &x_blocks) != 3) return 2;
    Pair *pairs = NULL, pair;
    while (fscanf(file, "%d %d %d %d", &pair.y, &pair.a, &pair.x, &pair.continues) == 4) {
        if (count % 4096 == 0 && !(pairs = realloc(pairs, (count + 4096) * sizeof pair))) return 1;
        pairs[count++] = pair;
    }
    const int n = atoi(argv[3]), is_double = atoi(argv[4]) == 16;
    const size_t block = (size_t)n * n * atoi(argv[4]);
    char *a = filled(a_blocks * block, is_double), *x = filled(x_blocks * block, is_double);
    char *y = filled(y_blocks * block, is_double), *apart = filled(block, is_double);
    double best = 1e30;
    const double begun = now();
    for (int round = 0; round < 2 || now() - begun < atof(argv[5]); round++) {
        const double started = now();
        if (strcmp(argv[2], "openblas") == 0) by_openblas(pairs, count, n, block, a, x, y);
        else by_libxsmm(pairs, count, n, (double *)a, (double *)x, (double *)y, (double *)apart);
        if (now() - started < best) best = now() - started;
    }
    printf("%f\n", 8.0 * n * n * n * count / best / 1e9);
    return 0;
}
