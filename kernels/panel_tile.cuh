// The product of two sets of a panel's lines, by a whole thread block.
#pragma once
#include "panels.cuh"

// Two thread blocks on a multiprocessor hide each other's loads, where their registers allow it.
constexpr int BLOCKS = sizeof(Number) == 16 && __CUDA_ARCH__ < 800 ? 1 : 2;

// ROWS × COLUMNS entries in registers: 16 × 32 in a warp, and 4 × 4 in a thread.
template <int ROWS, int COLUMNS> struct Tile {
    static_assert(ROWS * COLUMNS == 16 * THREADS, "every thread has its entries");
    static constexpr int DEPTH = 16, VECTOR = 16 / X_BYTES, SLAB = THREADS / DEPTH, SLABS = (ROWS + COLUMNS) / SLAB;
    // An odd number of vectors, so that neighbouring lines are in different banks.
    static constexpr int PITCH = PARTS * DEPTH + VECTOR;

    u32 rows, columns;
    Number sums[4][4];

    INLINE static u32 row(int a) { return threadIdx.x / WARP / (COLUMNS / 32) * 16 + threadIdx.x % WARP / 8 + 4 * a; }
    INLINE static u32 column(int b) { return threadIdx.x / WARP % (COLUMNS / 32) * 32 + threadIdx.x % 8 + 8 * b; }

    // Calls `each` with the row, the column and the sum of this thread's entries.
    template <class Each> INLINE void visit(Each each) {
        UNROLL for (int a = 0; a < 4; a++) {
            if (row(a) >= rows) break;
            UNROLL for (int b = 0; b < 4; b++) if (column(b) < columns) each(row(a), column(b), sums[a][b]);
        }
    }

    // sums += sign · left · rightᵀ, for lines of this width. All threads have read both when any returns.
    INLINE void add_product(Real sign, const Real *left, const Real *right, u32 width) {
        __shared__ alignas(16) Real stage[ROWS + COLUMNS][PITCH];
        // A warp outside the entries only helps to fetch.
        bool has_entries = row(0) / 16 * 16 < rows && column(0) / 32 * 32 < columns;
        u32 within = threadIdx.x / DEPTH, own = threadIdx.x % DEPTH;
#pragma unroll 1
        for (u32 start = 0; start < width; start += DEPTH) {
            Number fetched[SLABS] = {};
            UNROLL for (int slab = 0; slab < SLABS; slab++) {
                bool is_left = slab < ROWS / SLAB;
                u32 line = slab * SLAB + within - (is_left ? 0 : ROWS);
                if (line < (is_left ? rows : columns) && start + own < width) {
                    EACH_PART fetched[slab][part] = (is_left ? left : right)[(line * PARTS + part) * width + start + own];
                }
            }
            __syncthreads();
            UNROLL for (int slab = 0; slab < SLABS; slab++) {
                bool is_left = slab < ROWS / SLAB;
                if (is_left ? slab * SLAB >= rows : (slab * SLAB - ROWS) / 32 * 32 >= columns) continue;
                EACH_PART stage[slab * SLAB + within][part * DEPTH + own] = is_left && sign < 0 ? -fetched[slab][part] : fetched[slab][part];
            }
            __syncthreads();
#pragma unroll 1
            for (u32 k = 0; k < (has_entries ? min(width - start, DEPTH) : 0); k += VECTOR) {
                Pack<Real, VECTOR> across[4][PARTS], down[PARTS];
                UNROLL for (int b = 0; b < 4; b++) EACH_PART across[b][part] = load<VECTOR>(&stage[ROWS + column(b)][part * DEPTH + k]);
                UNROLL for (int a = 0; a < 4; a++) {
                    EACH_PART down[part] = load<VECTOR>(&stage[row(a)][part * DEPTH + k]);
                    UNROLL for (int v = 0; v < VECTOR; v++) UNROLL for (int b = 0; b < 4; b++) {
                        Number x, y;
                        EACH_PART x[part] = down[part].at[v], y[part] = across[b][part].at[v];
                        multiply_add(sums[a][b], x, y);
                    }
                }
            }
        }
    }
};
