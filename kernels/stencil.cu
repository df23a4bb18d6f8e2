// A finite-difference stencil on cubes of 4 × 4 × 4 points.
//
// PARTS, X_BYTES   2 if complex; bytes of a real number
// RADIUS           the stencil's reach, at most 8
// WIDTH, STRIP     columns of the vectors, and how many of them a team takes
// THREADS          in a thread block, which holds several teams if the strip is narrow
//
// A team has a thread for each column and each of the 16 lines through its cube. For each axis in turn the
// thread updates the four points of its line, so a value that it loads serves up to four of them. The
// cube itself and the running sums go from axis to axis through shared memory.
#include "common.cuh"

using Real = Float<X_BYTES>;

constexpr u32 ABSENT = 0xffffffffu;
constexpr int TEAM = 16 * STRIP, TEAMS = THREADS / TEAM, STRIPS = pieces(WIDTH, STRIP);

struct Stencil {
    Tasks cubes;
    // For each cube and axis, the cubes at −2, −1, +1 and +2.
    const u32 *neighbours;
    const Real *x;
    Real *y;
    double diagonal[2], weights[8];
};

INLINE u32 point_on(int axis, u32 line, int step) {
    return axis == 0 ? step + 4 * line : axis == 1 ? line % 4 + 4 * step + line / 4 * 16 : line + 16 * step;
}

INLINE u64 place_of(u32 cube, u32 point, int part, u32 column) {
    return ((u64(cube) * 64 + point) * PARTS + part) * WIDTH + column;
}

// Adds what the value at `position`, counted from the line's first point, gives to each of its points.
INLINE void spread(const Stencil &stencil, Real (&sums)[4][PARTS], int position, int part, Real value) {
    UNROLL for (int step = 0; step < 4; step++) {
        int distance = position > step ? position - step : step - position;
        if (distance > 0 && distance <= RADIUS) {
            sums[step][part] = fma(Real(stencil.weights[distance - 1]), value, sums[step][part]);
        }
    }
}

#define EACH_NUMBER UNROLL for (int step = 0; step < 4; step++) UNROLL for (int part = 0; part < PARTS; part++)

INLINE void add_halo(const Stencil &stencil, Real (&sums)[4][PARTS], u32 cube, int axis, u32 line, u32 column) {
    UNROLL for (int side = 0; side < 4; side++) {
        int first = 4 * (side < 2 ? side - 2 : side - 1);
        if (first + 3 < -RADIUS || first > 3 + RADIUS) continue;
        u32 neighbour = stencil.neighbours[u64(cube) * 12 + 4 * axis + side];
        if (neighbour == ABSENT) continue;
        EACH_NUMBER if (first + step >= -RADIUS && first + step <= 3 + RADIUS) {
            Real value = stencil.x[place_of(neighbour, point_on(axis, line, step), part, column)];
            spread(stencil, sums, first + step, part, value);
        }
    }
}

extern "C" __global__ void __launch_bounds__(THREADS) stencil(const Stencil stencil) {
    // A spare point after every four keeps the lines along the first axis in different banks.
    __shared__ Real centres[TEAMS][PARTS][80][STRIP], partial_sums[TEAMS][PARTS][80][STRIP];
    u32 team = threadIdx.x / TEAM, line = threadIdx.x % TEAM / STRIP, lane = threadIdx.x % STRIP;
    u64 item = u64(blockIdx.x) * TEAMS + team;
    u32 column = item % STRIPS * STRIP + lane;
    bool live = team < TEAMS && item / STRIPS < stencil.cubes.count && column < WIDTH;
    u32 cube = live ? stencil.cubes[item / STRIPS] : 0;

    // All loads from global memory come before the first barrier, so that they overlap.
    Real sums[3][4][PARTS] = {}, own[4][PARTS];
    if (live) {
        EACH_NUMBER own[step][part] = stencil.x[place_of(cube, point_on(0, line, step), part, column)];
        UNROLL for (int axis = 0; axis < 3; axis++) add_halo(stencil, sums[axis], cube, axis, line, column);
        Real diagonal[PARTS];
        UNROLL for (int part = 0; part < PARTS; part++) diagonal[part] = stencil.diagonal[part];
        UNROLL for (int step = 0; step < 4; step++) multiply_add(sums[0][step], diagonal, own[step]);
    }

    UNROLL for (int axis = 0; axis < 3; axis++) {
        if (axis > 0) __syncthreads();
        if (!live) continue;
        EACH_NUMBER {
            u32 point = point_on(axis, line, step);
            Real &centre = centres[team][part][point + point / 4][lane];
            if (axis == 0) centre = own[step][part];
            spread(stencil, sums[axis], step, part, axis == 0 ? own[step][part] : centre);
        }
        EACH_NUMBER {
            u32 point = point_on(axis, line, step);
            Real &partial = partial_sums[team][part][point + point / 4][lane];
            Real sum = axis == 0 ? sums[0][step][part] : sums[axis][step][part] + partial;
            if (axis < 2) {
                partial = sum;
            } else {
                stencil.y[place_of(cube, point, part, column)] = sum;
            }
        }
    }
}
