// Y = base + alpha A X over a plan: what the product kernels share.
//
// ROWS, INNER, COLUMNS   A's blocks are ROWS × INNER, and X's INNER × COLUMNS
// PARTS                  2 if complex: a row of a block is its real parts, then its imaginary parts
// A_BYTES, X_BYTES       of a real number in A, and in X, Y and base
// SUM_BYTES              of the arithmetic
//
// A, X and Y may be one buffer, so nothing is __restrict__.
#pragma once
#include "common.cuh"

using Entry = Float<A_BYTES>;
using Value = Float<X_BYTES>;
using Real = Float<SUM_BYTES>;

struct Product {
    Tasks tasks;
    const u32 *starts, *x_blocks, *a_blocks, *results;
    const Entry *a;
    const Value *x, *base;
    Value *y;
    double alpha;

    INLINE u32 a_block(u32 pair) const { return a_blocks ? a_blocks[pair] : pair; }
    INLINE u32 result(u32 task) const { return results ? results[task] : task; }
    INLINE const Entry *a_values(u32 block) const { return a + block * (u64(ROWS) * PARTS * INNER); }
    INLINE const Value *x_values(u32 block) const { return x + block * (u64(INNER) * PARTS * COLUMNS); }

    // Writes COUNT neighbours in one part of a row of Y.
    template <int COUNT> INLINE void finish(u32 block, u32 row, int part, u32 column, const Real *sums) const {
        u64 place = ((u64(block) * ROWS + row) * PARTS + part) * COLUMNS + column;
        Pack<Value, COUNT> values = {};
        if (base) values = load<COUNT>(base + place);
        UNROLL for (int v = 0; v < COUNT; v++) values.at[v] = fma(Real(alpha), sums[v], Real(values.at[v]));
        store(y + place, values);
    }
};
