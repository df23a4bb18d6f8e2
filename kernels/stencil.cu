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

INLINE u64 place_of(u32 cube, u32 point, int part = 0) { return ((u64(cube) * 64 + point) * PARTS + part) * WIDTH; }

#define EACH_NUMBER UNROLL for (int step = 0; step < 4; step++) UNROLL for (int part = 0; part < PARTS; part++)

using Line = Real[4][PARTS];

// Adds what four points, OFFSET further along the same line, give to each of a thread's own.
template <int OFFSET> INLINE void spread(Line &sums, const Line &values, const Real (&weights)[8]) {
    EACH_NUMBER UNROLL for (int from = 0; from < 4; from++) {
        int distance = OFFSET + from > step ? OFFSET + from - step : step - OFFSET - from;
        if (distance > 0 && distance <= RADIUS) {
            sums[step][part] = fma(weights[distance - 1], values[from][part], sums[step][part]);
        }
    }
}

// The compiler drops the loads of points that are out of reach.
template <int OFFSET>
INLINE void add_cube(Line &sums, const Real *x, u32 cube, int axis, u32 line, const Real (&weights)[8]) {
    const Real *first = x + place_of(cube, point_on(axis, line, 0));
    Line values;
    EACH_NUMBER values[step][part] = cube == ABSENT ? Real(0) : first[place_of(0, point_on(axis, 0, step), part)];
    spread<OFFSET>(sums, values, weights);
}

extern "C" __global__ void __launch_bounds__(THREADS) stencil(const Stencil stencil) {
    // A spare point after every four keeps the lines along the first axis in different banks.
    using Cubes = Real[TEAMS][PARTS][80][STRIP];
    __shared__ Cubes centres, partial_sums;
    u32 team = threadIdx.x / TEAM, line = threadIdx.x % TEAM / STRIP, lane = threadIdx.x % STRIP;
    u64 item = u64(blockIdx.x) * TEAMS + team;
    u32 column = item % STRIPS * STRIP + lane;
    bool live = team < TEAMS && item / STRIPS < stencil.cubes.count && column < WIDTH;
    u32 cube = live ? stencil.cubes[item / STRIPS] : 0;

    Real weights[8], diagonal[PARTS];
    UNROLL for (int index = 0; index < 8; index++) weights[index] = stencil.weights[index];
    UNROLL for (int part = 0; part < PARTS; part++) diagonal[part] = stencil.diagonal[part];

    // All loads from global memory come before the first barrier, so that they overlap.
    Line sums[3] = {}, own;
    if (live) {
        const Real *x = stencil.x + column;
        EACH_NUMBER own[step][part] = x[place_of(cube, point_on(0, line, step), part)];
        UNROLL for (int axis = 0; axis < 3; axis++) {
            const u32 *neighbours = stencil.neighbours + u64(cube) * 12 + 4 * axis;
            add_cube<-8>(sums[axis], x, neighbours[0], axis, line, weights);
            add_cube<-4>(sums[axis], x, neighbours[1], axis, line, weights);
            add_cube<4>(sums[axis], x, neighbours[2], axis, line, weights);
            add_cube<8>(sums[axis], x, neighbours[3], axis, line, weights);
        }
        UNROLL for (int step = 0; step < 4; step++) multiply_add(sums[0][step], diagonal, own[step]);
    }

    UNROLL for (int axis = 0; axis < 3; axis++) {
        if (axis > 0) __syncthreads();
        if (!live) continue;
        auto at = [&](Cubes &array, int step, int part) -> Real & {
            u32 point = point_on(axis, line, step);
            return array[team][part][point + point / 4][lane];
        };
        if (axis == 0) {
            EACH_NUMBER at(centres, step, part) = own[step][part];
        } else {
            EACH_NUMBER own[step][part] = at(centres, step, part), sums[axis][step][part] += at(partial_sums, step, part);
        }
        spread<0>(sums[axis], own, weights);
        if (axis < 2) {
            EACH_NUMBER at(partial_sums, step, part) = sums[axis][step][part];
        } else {
            EACH_NUMBER stencil.y[place_of(cube, point_on(axis, line, step), part) + column] = sums[axis][step][part];
        }
    }
}
