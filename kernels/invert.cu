// Gauss–Jordan inversion of blocks in place, with partial pivoting.
//
// N, PARTS, X_BYTES   the order of a block; 2 if complex; bytes of a real number
// TEAM, THREADS       threads for one block, and in a thread block
// STAGED              whether the block and its workspace fit in shared memory
#include "common.cuh"

using Real = Float<X_BYTES>;

constexpr u32 SIZE = N * PARTS * N;

struct Workspace {
    Real column[N][PARTS];
    u32 pivot_rows[N];
};

struct Inversion {
    Real *values;
    // One for each block, unless STAGED.
    Workspace *workspaces;
    double floor;
    u32 count;
};

template <class T> INLINE T size_of(const T (&z)[PARTS]) { return PARTS == 2 ? fabs(z[0]) + fabs(z[PARTS - 1]) : fabs(z[0]); }

// Scales the pivot first, since its square may be out of range.
INLINE void reciprocal(const Real (&pivot)[PARTS], double floor, Real (&inverse)[PARTS]) {
    double z[PARTS], square = 0;
    UNROLL for (int part = 0; part < PARTS; part++) z[part] = pivot[part];
    if (size_of(z) < floor) z[PARTS - 1] = 0, z[0] = floor;
    double size = size_of(z);
    UNROLL for (int part = 0; part < PARTS; part++) z[part] /= size, square += z[part] * z[part];
    UNROLL for (int part = 0; part < PARTS; part++) inverse[part] = (part ? -z[part] : z[part]) / (square * size);
}

INLINE void eliminate(Real *block, Workspace &work, double floor, u32 member) {
    auto at = [&](u32 i, int part, u32 j) -> Real & { return block[(i * PARTS + part) * N + j]; };
#pragma unroll 1
    for (u32 k = 0; k < N; k++) {
        // Column k makes way for the same column of the inverse, which starts as a unit vector.
        for (u32 i = member; i < N; i += TEAM) {
            UNROLL for (int part = 0; part < PARTS; part++) work.column[i][part] = at(i, part, k), at(i, part, k) = 0;
        }
        meet<TEAM>();

        u32 best = k;
        Real largest = size_of(work.column[k]), inverse[PARTS];
        for (u32 i = k + 1; i < N; i++) {
            Real size = size_of(work.column[i]);
            if (size > largest) best = i, largest = size;
        }
        if (member == 0) work.pivot_rows[k] = best;
        reciprocal(work.column[best], floor, inverse);
        for (u32 j = member; j < N; j += TEAM) {
            Real unscaled[PARTS], scaled[PARTS] = {};
            UNROLL for (int part = 0; part < PARTS; part++) unscaled[part] = at(best, part, j), at(best, part, j) = at(k, part, j);
            if (j == k) unscaled[0] = 1;
            multiply_add(scaled, inverse, unscaled);
            UNROLL for (int part = 0; part < PARTS; part++) at(k, part, j) = scaled[part];
        }
        meet<TEAM>();

#pragma unroll 2
        for (u32 entry = member; entry < N * N; entry += TEAM) {
            u32 i = entry / N, j = entry % N;
            if (i == k) continue;
            Real value[PARTS], factor[PARTS], scaled[PARTS];
            UNROLL for (int part = 0; part < PARTS; part++) {
                value[part] = at(i, part, j);
                factor[part] = -work.column[i == best ? k : i][part];
                scaled[part] = at(k, part, j);
            }
            multiply_add(value, factor, scaled);
            UNROLL for (int part = 0; part < PARTS; part++) at(i, part, j) = value[part];
        }
        meet<TEAM>();
    }

    // Exchanging rows of a block has exchanged the columns of its inverse.
    for (u32 strip = member; strip < N * PARTS; strip += TEAM) {
        Real *line = block + strip * N;
#pragma unroll 1
        for (u32 k = N; k-- > 0;) {
            u32 other = work.pivot_rows[k];
            Real moved = line[k];
            line[k] = line[other];
            line[other] = moved;
        }
    }
}

extern "C" __global__ void __launch_bounds__(THREADS) invert(const Inversion inversion) {
    constexpr int TEAMS = THREADS / TEAM;
    u32 team = threadIdx.x / TEAM, member = threadIdx.x % TEAM;
    u64 index = u64(blockIdx.x) * TEAMS + team;
    if (index >= inversion.count) return;
    Real *block = inversion.values + index * SIZE;
#if STAGED
    __shared__ Real copies[TEAMS][SIZE];
    __shared__ Workspace workspaces[TEAMS];
    for (u32 place = member; place < SIZE; place += TEAM) copies[team][place] = block[place];
    meet<TEAM>();
    eliminate(copies[team], workspaces[team], inversion.floor, member);
    meet<TEAM>();
    for (u32 place = member; place < SIZE; place += TEAM) block[place] = copies[team][place];
#else
    eliminate(block, inversion.workspaces[index], inversion.floor, member);
#endif
}
