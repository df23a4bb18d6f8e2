// Products that memory bounds: CSR matrices, tiny blocks and few columns. Any shape works.
//
// Each entry of Y goes to 2^lane_bits neighbouring lanes, which share its terms so that they read A
// together, and then add up their sums in a fixed tree. THREADS make a thread block. KIND picks the kernels:
// 0 for a plain product, 1 for a sweep and 2 for long tasks. Whole warps must call the functions here.
#include "product.cuh"

// A thread's entry among those of a list of blocks of Y.
struct Place {
    u64 entry, index;
    u32 lanes, lane, row, column;

    INLINE Place(u64 thread, u32 lane_bits)
        : entry(thread >> lane_bits), index(entry / (u64(ROWS) * COLUMNS)), lanes(1u << lane_bits),
          lane(u32(thread) & (lanes - 1)), row(entry / COLUMNS % ROWS), column(entry % COLUMNS) {}

    INLINE void add_terms(const Product &product, u32 first, u32 pairs, Real (&sum)[PARTS]) const {
#pragma unroll 2
        for (u32 term = lane; term < pairs * INNER; term += lanes) {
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

    INLINE void add_lanes(Real (&sum)[PARTS]) const {
        for (u32 distance = lanes / 2; distance > 0; distance /= 2) {
            UNROLL for (int part = 0; part < PARTS; part++) sum[part] += __shfl_down_sync(ALL_LANES, sum[part], distance);
        }
    }

    INLINE void finish(const Product &product, u32 task, const Real (&sum)[PARTS]) const {
        u32 block = product.result(task);
        UNROLL for (int part = 0; part < PARTS; part++) product.finish<1>(block, row, part, column, &sum[part]);
    }
};

// It leaves out tasks of more than `most_pairs`.
INLINE void compute_entry(const Product &product, const Tasks &tasks, Place place, u32 most_pairs) {
    bool live = place.index < tasks.count;
    u32 task = 0;
    Real sum[PARTS] = {};
    if (live) {
        task = tasks[place.index];
        u32 first = product.starts[task], pairs = product.starts[task + 1] - first;
        live = pairs <= most_pairs;
        place.add_terms(product, first, live ? pairs : 0, sum);
    }
    place.add_lanes(sum);
    if (live && place.lane == 0) place.finish(product, task, sum);
}

#if KIND == 0
extern "C" __global__ void __launch_bounds__(THREADS)
product_thin(const Product product, const u32 lane_bits, const u32 most_pairs) {
    compute_entry(product, product.tasks, Place(thread_in_grid(), lane_bits), most_pairs);
}
#elif KIND == 1
// One thread block runs `count` narrow levels of a sweep, since a barrier costs far less than a launch.
extern "C" __global__ void __launch_bounds__(THREADS)
sweep_thin(const Product product, const u32 lane_bits, const u32 *bounds, const u32 count) {
    Tasks tasks = product.tasks;
    for (u32 level = 0; level < count; level++) {
        tasks.first = bounds[level];
        tasks.count = bounds[level + 1] - tasks.first;
        u32 threads = pieces(tasks.count * ROWS * COLUMNS << lane_bits, WARP) * WARP;
        for (u32 thread = threadIdx.x; thread < threads; thread += THREADS) {
            compute_entry(product, tasks, Place(thread, lane_bits), ~0u);
        }
        __syncthreads();
    }
}
#else
// Some long tasks, whose pairs are cut into shares.
struct LongTasks {
    // Of each task: its number, and its first share. Of each share: its first and its end pair.
    const u32 *tasks, *share_starts, *bounds;
    // A block of Y for each share, entry by entry.
    Real *partial_sums;
    u32 task_count, first_share, share_count, lane_bits;
};

extern "C" __global__ void __launch_bounds__(THREADS) product_shares(const Product product, const LongTasks p) {
    Place place(thread_in_grid(), p.lane_bits);
    bool live = place.index < p.share_count;
    Real sum[PARTS] = {};
    if (live) {
        const u32 *bounds = p.bounds + 2 * (p.first_share + place.index);
        place.add_terms(product, bounds[0], bounds[1] - bounds[0], sum);
    }
    place.add_lanes(sum);
    if (!live || place.lane != 0) return;
    UNROLL for (int part = 0; part < PARTS; part++) p.partial_sums[place.entry * PARTS + part] = sum[part];
}

extern "C" __global__ void __launch_bounds__(THREADS) product_totals(const Product product, const LongTasks p) {
    Place place(thread_in_grid(), p.lane_bits);
    bool live = place.index < p.task_count;
    Real sum[PARTS] = {};
    if (live) {
        u32 end = p.share_starts[place.index + 1];
        for (u32 share = p.share_starts[place.index] + place.lane; share < end; share += place.lanes) {
            u64 entry = (u64(share - p.first_share) * ROWS + place.row) * COLUMNS + place.column;
            UNROLL for (int part = 0; part < PARTS; part++) sum[part] += p.partial_sums[entry * PARTS + part];
        }
    }
    place.add_lanes(sum);
    if (live && place.lane == 0) place.finish(product, p.tasks[place.index], sum);
}
#endif
