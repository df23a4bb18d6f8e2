// The sum of the moduli in each scalar row of a block-sparse matrix.
//
// PARTS     2 if complex: a row of a block is its real parts, then its imaginary parts
// X_BYTES   of a real number in A
// THREADS   in a thread block; a power of two
#include "common.cuh"

struct RowSums {
    const u32 *starts, *a_blocks, *long_tasks;
    const Float<X_BYTES> *a;
    double *sums;
    u32 tasks, n, most_pairs;

    // Over row `i` of every `step`th block.
    INLINE double sum(u32 i, u64 first, u32 end, u32 step) const {
        double sum = 0;
#pragma unroll 1
        for (u64 pair = first; pair < end; pair += step) {
            auto entries = a + ((a_blocks ? a_blocks[pair] : pair) * n + i) * PARTS * n;
            for (u32 j = 0; j < n; j++) {
                double re = fabs(double(entries[j])), im = PARTS == 2 ? fabs(double(entries[n + j])) : 0;
                // Through the ratio of the parts, since their squares may be out of range.
                double larger = re > im ? re : im, ratio = larger > 0 ? (re > im ? im : re) / larger : 0;
                sum += PARTS == 2 ? larger * sqrt(1 + ratio * ratio) : re;
            }
        }
        return sum;
    }
};

// A thread to a row of up to `most_pairs` blocks.
extern "C" __global__ void __launch_bounds__(THREADS) row_sums(const RowSums p) {
    u64 row = thread_in_grid();
    if (row >= u64(p.tasks) * p.n) return;
    u32 task = row / p.n, first = p.starts[task], end = p.starts[task + 1];
    if (end - first <= p.most_pairs) p.sums[row] = p.sum(row % p.n, first, end, 1);
}

// A thread block to each longer one.
extern "C" __global__ void __launch_bounds__(THREADS) row_sums_long(const RowSums p) {
    __shared__ double sums[THREADS];
    u32 task = p.long_tasks[blockIdx.x / p.n], i = blockIdx.x % p.n;
    sums[threadIdx.x] = p.sum(i, u64(p.starts[task]) + threadIdx.x, p.starts[task + 1], THREADS);
    for (u32 distance = THREADS / 2; distance > 0; distance /= 2) {
        __syncthreads();
        if (threadIdx.x < distance) sums[threadIdx.x] += sums[threadIdx.x + distance];
    }
    if (threadIdx.x == 0) p.sums[u64(task) * p.n + i] = sums[0];
}
