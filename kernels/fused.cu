// One pass of linear combinations and inner products. The steps are data, so that this one kernel serves
// every method, and GMRES at every length.
//
// PARTS, X_BYTES   2 if complex; bytes of a stored real number. The arithmetic is in double precision
// OWN_ROWS         rows that a lane takes through all instructions together, as many loads in flight
// INSTRUCTIONS     the most in one launch
// THREADS          in a thread block
//
// A warp works alone on a few columns of one block column. Its lanes keep what is read again in slots of
// shared memory that are private to them, so a vector is read once and written once, without any barrier.
#include "common.cuh"

using Value = Float<X_BYTES>;
using Rows = Value[OWN_ROWS][PARTS];

// With x the instruction's vector and `held` the value in registers:
enum Kind : u8 {
    LOAD,      // held = x
    TERM,      // held += coefficient · x
    DOT,       // Σ conj(held) · x
    BILINEAR,  // Σ held · x
    STORE,     // x = held, which is rounded too
    NORM,      // Σ |held|²
    SHADOW,    // Σ hash(position, number) · held
};

enum Flag : u8 {
    FRESH = 1,    // `held` starts as zero
    VARYING = 2,  // the coefficients are row `number` of the table
    WRITES = 4,   // a STORE reaches global memory
};

constexpr u8 NO_SLOT = 255;

struct Instruction {
    Value *vector;
    double coefficient[2];
    u32 number;
    // The slot that has x, and the one that is to keep it.
    u8 kind, flags, from, keep;
};

// A block column, whose rows are dealt to `shares` warps for each strip of columns.
struct Segment {
    u64 first_row, rows;
    u32 first_column, first_position, first_share, shares;
};

struct Pass {
    // Without a table of segments there is only this one.
    Segment only;
    const Segment *segments;
    const double *coefficients;
    // By segment, inner product, column, share and part.
    double *partial_sums;
    u32 segment_count, most_shares, columns, width, strips, strip_width, slots, sums, length;
    Instruction program[INSTRUCTIONS];
};

INLINE double shadow(u32 position, u32 seed) {
    u32 bits = position + (seed + 1) * 0x9e3779b9u;
    bits = (bits ^ bits >> 16) * 0x85ebca6bu;
    bits = (bits ^ bits >> 13) * 0xc2b2ae35u;
    return int((bits ^ bits >> 16) | 1) / 2147483648.0;
}

#define EACH_NUMBER UNROLL for (int r = 0; r < OWN_ROWS; r++) UNROLL for (int part = 0; part < PARTS; part++)

// A lane's rows of one column. Of these the first `live` exist, and the others count as zero.
struct Tile {
    u64 start;
    u32 width, row_step, position;
    int live;
    Value *slots;
    double held[OWN_ROWS][PARTS];

    INLINE Value &in(Value *vector, int r, int part) const {
        __builtin_assume(__isGlobal(vector));
        return vector[start + (r * row_step * PARTS + part) * width];
    }

    INLINE Value &slot(u32 number, int r, int part) const {
        return slots[((number * OWN_ROWS + r) * PARTS + part) * WARP];
    }

    INLINE void fetch(const Instruction &instruction, Rows &x) const {
        if (instruction.from != NO_SLOT) {
            EACH_NUMBER x[r][part] = slot(instruction.from, r, part);
        } else {
            EACH_NUMBER x[r][part] = r < live ? in(instruction.vector, r, part) : Value(0);
        }
        if (instruction.keep != NO_SLOT) EACH_NUMBER slot(instruction.keep, r, part) = x[r][part];
    }

    INLINE void put(const Instruction &instruction) {
        Rows stored;
        EACH_NUMBER held[r][part] = stored[r][part] = held[r][part];
        if (instruction.keep != NO_SLOT) EACH_NUMBER slot(instruction.keep, r, part) = stored[r][part];
        if (instruction.flags & WRITES) EACH_NUMBER if (r < live) in(instruction.vector, r, part) = stored[r][part];
    }

    INLINE void add_term(const double (&coefficient)[PARTS], const Rows &x) {
        // A zero coefficient must hide even a NaN.
        if (coefficient[0] == 0 && coefficient[PARTS - 1] == 0) return;
        UNROLL for (int r = 0; r < OWN_ROWS; r++) {
            double wide[PARTS];
            UNROLL for (int part = 0; part < PARTS; part++) wide[part] = x[r][part];
            multiply_add(held[r], coefficient, wide);
        }
    }

    INLINE void dot(bool conjugate, const Rows &x, double (&sum)[PARTS]) const {
        double products[PARTS][PARTS] = {};
        EACH_NUMBER UNROLL for (int other = 0; other < PARTS; other++) {
            products[part][other] = fma(held[r][part], double(x[r][other]), products[part][other]);
        }
        sum[0] = products[0][0];
        if constexpr (PARTS == 2) {
            double sign = conjugate ? -1 : 1;
            sum[0] -= sign * products[1][PARTS - 1];
            sum[PARTS - 1] = products[0][PARTS - 1] + sign * products[PARTS - 1][0];
        }
    }
};

extern "C" __global__ void __launch_bounds__(THREADS, 6) fused(const Pass pass) {
    extern __shared__ double shared[];
    constexpr int SLOT_DOUBLES = WARP * OWN_ROWS * PARTS * X_BYTES / 8;

    u32 lane = threadIdx.x % WARP, warp = blockIdx.x * (THREADS / WARP) + threadIdx.x / WARP;
    u32 strip = warp % pass.strips, share = warp / pass.strips % pass.most_shares;
    u32 number = warp / pass.strips / pass.most_shares;
    if (number >= pass.segment_count) return;
    Segment segment = pass.only;
    if (pass.segments) segment = pass.segments[number];
    if (share >= segment.shares) return;

    u32 row_step = WARP / pass.strip_width, first_row = lane / pass.strip_width;
    u32 column = strip * pass.strip_width + lane % pass.strip_width;
    bool busy = first_row < row_step && column < pass.width, keeps_sums = busy && first_row == 0;

    double *own = shared + threadIdx.x / WARP * (pass.slots * SLOT_DOUBLES + pass.sums * PARTS * pass.strip_width);
    double *totals = own + pass.slots * SLOT_DOUBLES + lane;
    if (keeps_sums) {
        for (u32 index = 0; index < pass.sums * PARTS; index++) totals[index * pass.strip_width] = 0;
    }

    Tile tile = {0, pass.width, row_step, 0, 0, reinterpret_cast<Value *>(own) + lane, {}};
    u32 tile_rows = OWN_ROWS * row_step;
    for (u64 top = u64(share) * tile_rows; top < segment.rows; top += segment.shares * tile_rows) {
        u32 rows = segment.rows - top < tile_rows ? segment.rows - top : tile_rows;
        tile.live = busy ? (rows + row_step - 1 - first_row) / row_step : 0;
        tile.start = (segment.first_row + top + first_row) * PARTS * pass.width + column;
        tile.position = segment.first_position + u32(top) + first_row;
        double *total = totals;

#pragma unroll 1
        for (u32 counter = 0; counter < pass.length; counter++) {
            const Instruction instruction = pass.program[counter];
            Rows x;
            double sum[PARTS] = {};
            if (instruction.flags & FRESH) EACH_NUMBER tile.held[r][part] = 0;
            if (instruction.kind < STORE) tile.fetch(instruction, x);

            if (instruction.kind == TERM) {
                double coefficient[PARTS];
                UNROLL for (int part = 0; part < PARTS; part++) coefficient[part] = instruction.coefficient[part];
                if (instruction.flags & VARYING && busy) {
                    u64 place = u64(instruction.number) * pass.columns + segment.first_column + column;
                    auto pack = load<PARTS>(pass.coefficients + place * PARTS);
                    UNROLL for (int part = 0; part < PARTS; part++) coefficient[part] = pack.at[part];
                }
                tile.add_term(coefficient, x);
                continue;
            } else if (instruction.kind == LOAD) {
                EACH_NUMBER tile.held[r][part] = x[r][part];
                continue;
            } else if (instruction.kind == STORE) {
                tile.put(instruction);
                continue;
            } else if (instruction.kind == NORM) {
                EACH_NUMBER sum[0] = fma(tile.held[r][part], tile.held[r][part], sum[0]);
            } else if (instruction.kind == SHADOW) {
                EACH_NUMBER {
                    double weight = shadow(tile.position + r * row_step, instruction.number);
                    sum[part] = fma(weight, tile.held[r][part], sum[part]);
                }
            } else {
                tile.dot(instruction.kind == DOT, x, sum);
            }

            // Adds up the lanes of each column, in a fixed tree.
            for (u32 remaining = row_step; remaining > 1; remaining = (remaining + 1) / 2) {
                u32 distance = (remaining + 1) / 2;
                UNROLL for (int part = 0; part < PARTS; part++) {
                    double other = __shfl_down_sync(ALL_LANES, sum[part], distance * pass.strip_width);
                    if (first_row + distance < remaining) sum[part] += other;
                }
            }
            UNROLL for (int part = 0; part < PARTS; part++, total += pass.strip_width) {
                if (keeps_sums) *total += sum[part];
            }
        }
    }

    for (u32 index = 0; keeps_sums && index < pass.sums; index++) {
        u64 place = u64(segment.first_share) * pass.sums * pass.width +
                    (u64(index) * pass.width + column) * segment.shares + share;
        Pack<double, PARTS> pack;
        UNROLL for (int part = 0; part < PARTS; part++) pack.at[part] = totals[(index * PARTS + part) * pass.strip_width];
        store(pass.partial_sums + place * PARTS, pack);
    }
}

struct Reduction {
    Segment only;
    const Segment *segments;
    const double *partial_sums;
    // By segment, inner product, column and part.
    double *sums;
    u32 segment_count, sums_each;
};

// A warp adds up the shares of one inner product, in an order that depends on their number alone.
extern "C" __global__ void __launch_bounds__(THREADS) reduce(const Reduction reduction) {
    u32 lane = threadIdx.x % WARP, warp = blockIdx.x * (THREADS / WARP) + threadIdx.x / WARP;
    u32 number = warp / reduction.sums_each, index = warp % reduction.sums_each;
    if (number >= reduction.segment_count) return;
    Segment segment = reduction.only;
    if (reduction.segments) segment = reduction.segments[number];

    u64 first = u64(segment.first_share) * reduction.sums_each + u64(index) * segment.shares;
    Pack<double, PARTS> sum = {};
#pragma unroll 4
    for (u32 share = lane; share < segment.shares; share += WARP) {
        auto pack = load<PARTS>(reduction.partial_sums + (first + share) * PARTS);
        UNROLL for (int part = 0; part < PARTS; part++) sum.at[part] += pack.at[part];
    }
    UNROLL for (int distance = WARP / 2; distance > 0; distance /= 2) {
        UNROLL for (int part = 0; part < PARTS; part++) sum.at[part] += __shfl_down_sync(ALL_LANES, sum.at[part], distance);
    }
    if (lane == 0) store(reduction.sums + u64(warp) * PARTS, sum);
}
