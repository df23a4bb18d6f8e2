// Finishes the panels of one level: inverts each diagonal block, and applies the inverse to R.
//
// WIDEST   64, or 128 for the rare panels that are wider
#include "panel_tile.cuh"

// A thread holds the entries of the block whose row and column are its own, modulo SIDE.
constexpr int SIDE = 16, OWN = WIDEST / SIDE;

// The entries of a wide block are too many for registers, and loops that stay loops keep them in local memory.
#if WIDEST > 64
#define EACH(index) _Pragma("unroll 1") for (int index = 0; index < OWN; index++)
#else
#define EACH(index) UNROLL for (int index = 0; index < OWN; index++)
#endif

struct Pivots {
    double logarithm, mantissa[2], raised;
};

struct Pivoting {
    Pivots *pivots;
    double least, substitute;
};

INLINE Real size_of(const Number &z) { return PARTS == 2 ? fabs(z[0]) + fabs(z[PARTS - 1]) : fabs(z[0]); }

// The row of the largest entry among those that are not `used`, which has a bit for each row of this lane.
INLINE u32 choose_pivot(const Number *column, u32 n, u32 &used) {
    // One word holds the leading bits of the size above the row, so that a maximum finds both. A NaN wins.
    u32 key = 0;
    UNROLL for (int turn = 0; turn < WIDEST / WARP; turn++) {
        u32 i = turn * WARP + threadIdx.x % WARP;
        if (i < n && !(used >> turn & 1)) key = max(key, (__float_as_uint(size_of(column[i])) | 0x8000007fu) - i);
    }
    UNROLL for (int distance = WARP / 2; distance > 0; distance /= 2) key = max(key, __shfl_xor_sync(ALL_LANES, key, distance));
    u32 best = ~key & 0x7f;
    if (best % WARP == threadIdx.x % WARP) used |= 1 << best / WARP;
    return best;
}

INLINE void reciprocal(const Number &z, Number &inverse) {
    inverse[0] = 1 / (PARTS == 2 ? size_of(z) : z[0]);
    if constexpr (PARTS == 2) {
        // Scaled first, since the squares may be out of range.
        Real re = z[0] * inverse[0], im = z[PARTS - 1] * inverse[0], factor = inverse[0] / (re * re + im * im);
        inverse[0] = re * factor, inverse[PARTS - 1] = -im * factor;
    }
}

// A mantissa times two to an exponent, which needs no logarithm here.
struct Determinant {
    double re, im;
    int exponent;

    INLINE void multiply(Determinant other) {
        double real = re * other.re - im * other.im, imaginary = re * other.im + im * other.re;
        int biased = __double2hiint(fabs(real) + fabs(imaginary)) >> 20 & 0x7ff;
        double scale = __hiloint2double((2046 - biased) << 20, 0);
        *this = {real * scale, imaginary * scale, exponent + other.exponent + biased - 1023};
    }
};

// By one warp.
INLINE Determinant determinant(const Number *pivots, const u32 *pivot_rows, u32 n) {
    Determinant product = {1, 0, 0};
    for (u32 k = threadIdx.x; k < n; k += WARP) {
        u32 inversions = 0;
        for (u32 later = k + 1; later < n; later++) inversions += pivot_rows[later] < pivot_rows[k];
        double sign = inversions % 2 ? -1 : 1;
        product.multiply({sign * pivots[k][0], PARTS == 2 ? sign * pivots[k][PARTS - 1] : 0, 0});
    }
#pragma unroll 1
    for (int distance = WARP / 2; distance > 0; distance /= 2) {
        auto other = [=](double value) { return __shfl_xor_sync(ALL_LANES, value, distance); };
        product.multiply({other(product.re), other(product.im), __shfl_xor_sync(ALL_LANES, product.exponent, distance)});
    }
    return product;
}

// Gauss–Jordan with partial pivoting. Rows stay where they are until the end, so that entries stay in registers.
extern "C" __global__ void __launch_bounds__(THREADS, 1) panel_invert(const Launch launch, const Pivoting p) {
    // Two columns, so that the next may be written while this one is read.
    __shared__ Number columns[2][WIDEST], pivot_row[WIDEST], pivots[WIDEST];
    __shared__ u32 pivot_rows[WIDEST], pivot_steps[WIDEST];
    Job job(launch);
    u32 number = launch[job.schedule->tasks][job.number].panel;
    Panel panel = launch[job.schedule->panels][number];
    Real *block = job.line(panel, 0);
    u32 n = panel.width, down = threadIdx.x / SIDE, across = threadIdx.x % SIDE, used = 0, raised = 0;
    bool has_rows = threadIdx.x / WARP * (WARP / SIDE) < n;

    Number own[OWN][OWN];
    EACH(a) EACH(b) {
        u32 i = down + SIDE * a, j = across + SIDE * b;
        EACH_PART own[a][b][part] = i < n && j < n ? block[(i * PARTS + part) * n + j] : 0;
    }
#pragma unroll 1
    for (u32 k = 0; k < n; k++) {
        // Column k makes way for the same column of the inverse, which starts as a unit vector.
        Number *column = columns[k % 2], inverse;
        u32 best;
        if (has_rows) EACH(b) if (across + SIDE * b == k) EACH(a) EACH_PART {
            column[down + SIDE * a][part] = own[a][b][part], own[a][b][part] = 0;
        }
        __syncthreads();
        if (has_rows) {
            best = choose_pivot(column, n, used);
            EACH(a) if (down + SIDE * a == best) EACH(b) EACH_PART {
                pivot_row[across + SIDE * b][part] = across + SIDE * b == k ? Real(part == 0) : own[a][b][part];
                own[a][b][part] = 0;
            }
            Number pivot;
            bool is_small = size_of(column[best]) < Real(p.least);
            EACH_PART pivot[part] = is_small ? (part == 0 ? Real(p.substitute) : 0) : column[best][part];
            reciprocal(pivot, inverse);
            if (threadIdx.x == 0) {
                pivot_rows[k] = best, pivot_steps[best] = k, raised += is_small;
                EACH_PART pivots[k][part] = pivot[part];
            }
        }
        __syncthreads();
        if (!has_rows) continue;
        Number row[OWN];
        EACH(b) EACH_PART row[b][part] = pivot_row[across + SIDE * b][part];
        EACH(a) {
            if (SIDE * a >= n) break;
            Number entry, factor = {};
            EACH_PART entry[part] = down + SIDE * a == best ? Real(part == 0) : -column[down + SIDE * a][part];
            multiply_add(factor, entry, inverse);
            EACH(b) multiply_add(own[a][b], factor, row[b]);
        }
    }
    EACH(a) EACH(b) {
        u32 i = down + SIDE * a, j = across + SIDE * b;
        if (i < n && j < n) EACH_PART block[(pivot_steps[i] * PARTS + part) * n + pivot_rows[j]] = own[a][b][part];
    }
    if (threadIdx.x >= WARP) return;
    Determinant found = determinant(pivots, pivot_rows, n);
    if (threadIdx.x == 0) {
        p.pivots[job.view.panel + number] = {found.exponent * 0.6931471805599453, {found.re, found.im}, double(raised)};
    }
}

// Rᵀ becomes Rᵀ D⁻ᵀ. A thread block has whole lines, so it can overwrite them.
extern "C" __global__ void __launch_bounds__(THREADS, BLOCKS) panel_scale(const Launch launch) {
    constexpr int LINES = TILE * TILE / WIDEST;
    Job job(launch);
    Task task = launch[job.schedule->tasks][job.number];
    Panel panel = launch[job.schedule->panels][task.panel];
    Real *lines = job.line(panel, task.line);
    Tile<LINES, WIDEST> tile = {min(panel.width + 2 * panel.height - task.line, LINES), panel.width, {}};
    tile.add_product(1, lines, job.line(panel, 0), panel.width);
    tile.visit([&](u32 i, u32 j, Number &sum) { EACH_PART lines[(i * PARTS + part) * panel.width + j] = sum[part]; });
}
