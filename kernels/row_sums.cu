// The sum of the moduli in each scalar row of a block-sparse matrix, a thread to a row.
//
// PARTS     2 if complex: a row of a block is its real parts, then its imaginary parts
// X_BYTES   of a real number in A
#include "common.cuh"

struct RowSums {
    const u32 *starts, *a_blocks;
    const Float<X_BYTES> *a;
    double *sums;
    u32 tasks, n;
};

extern "C" __global__ void __launch_bounds__(THREADS) row_sums(const RowSums p) {
    u64 row = thread_in_grid();
    if (row >= u64(p.tasks) * p.n) return;
    u32 task = row / p.n, i = row % p.n;
    double sum = 0;
    for (u32 pair = p.starts[task]; pair < p.starts[task + 1]; pair++) {
        auto entries = p.a + (u64(p.a_blocks ? p.a_blocks[pair] : pair) * p.n + i) * PARTS * p.n;
        for (u32 j = 0; j < p.n; j++) {
            double re = fabs(double(entries[j])), im = PARTS == 2 ? fabs(double(entries[p.n + j])) : 0;
            // Through the ratio of the parts, since their squares may be out of range.
            double larger = re > im ? re : im, ratio = larger > 0 ? (re > im ? im : re) / larger : 0;
            sum += PARTS == 2 ? larger * sqrt(1 + ratio * ratio) : re;
        }
    }
    p.sums[row] = sum;
}
