// Products that memory bounds: CSR matrices, tiny blocks and few columns. Any shape works.
//
// Each entry of Y goes to 2^lane_bits neighbouring lanes, which share its terms so that they read A
// together, and then add up their sums in a fixed tree. THREADS make a thread block.
#include "product.cuh"

// Whole warps must call this.
INLINE void compute_entry(const Product &product, const Tasks &tasks, u32 lane_bits, u64 thread) {
    u32 lanes = 1u << lane_bits, lane = u32(thread) & (lanes - 1);
    u64 entry = thread >> lane_bits, index = entry / (u64(ROWS) * COLUMNS);
    u32 row = entry / COLUMNS % ROWS, column = entry % COLUMNS, task = 0;
    bool live = index < tasks.count;

    Real sum[PARTS] = {};
    if (live) {
        task = tasks[index];
        u32 first = product.starts[task], terms = (product.starts[task + 1] - first) * INNER;
#pragma unroll 2
        for (u32 term = lane; term < terms; term += lanes) {
            u32 pair = first + term / INNER, k = term % INNER;
            const Entry *a_at = product.a_values(product.a_block(pair)) + u64(row) * PARTS * INNER + k;
            const Value *x_at = product.x_values(product.x_blocks[pair]) + u64(k) * PARTS * COLUMNS + column;
            Real a[PARTS], x[PARTS];
            UNROLL for (int part = 0; part < PARTS; part++) {
                a[part] = a_at[part * INNER];
                x[part] = x_at[part * COLUMNS];
            }
            multiply_add(sum, a, x);
        }
    }
    for (u32 distance = lanes / 2; distance > 0; distance /= 2) {
        UNROLL for (int part = 0; part < PARTS; part++) sum[part] += __shfl_down_sync(ALL_LANES, sum[part], distance);
    }
    if (live && lane == 0) {
        u32 block = product.result(task);
        UNROLL for (int part = 0; part < PARTS; part++) product.finish<1>(block, row, part, column, &sum[part]);
    }
}

#if SWEEP
// One thread block runs `count` narrow levels of a sweep, since a barrier costs far less than a launch.
extern "C" __global__ void __launch_bounds__(THREADS)
sweep_thin(const Product product, const u32 lane_bits, const u32 *bounds, const u32 count) {
    Tasks tasks = product.tasks;
    for (u32 level = 0; level < count; level++) {
        tasks.first = bounds[level];
        tasks.count = bounds[level + 1] - tasks.first;
        u32 threads = pieces(tasks.count * ROWS * COLUMNS << lane_bits, WARP) * WARP;
        for (u32 thread = threadIdx.x; thread < threads; thread += THREADS) {
            compute_entry(product, tasks, lane_bits, thread);
        }
        __syncthreads();
    }
}
#else
extern "C" __global__ void __launch_bounds__(THREADS) product_thin(const Product product, const u32 lane_bits) {
    compute_entry(product, product.tasks, lane_bits, thread_in_grid());
}
#endif
