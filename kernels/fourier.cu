// One stage of a Fourier transform whose points are complex blocks. A thread takes one entry of every point
// of a line into its registers, so the stage may run in place.
//
// RADIX     the points of a line
// X_BYTES   of a real number
#include "common.cuh"

using Real = Float<X_BYTES>;

constexpr u32 ABSENT = ~0u;

struct Butterflies {
    // For each line its points of x, its points of y, and its twist.
    const u32 *lines;
    const double *roots;
    const Real *from;
    Real *to;
    u32 count, span, rows, width, adjoint, conjugate;

    // sum += value · root
    INLINE void add_rotated(Real (&sum)[2], const Real (&value)[2], u32 power) const {
        Pack<double, 2> root = load<2>(roots + 2 * power);
        multiply_add(sum, value, {Real(root.at[0]), Real(adjoint == conjugate ? root.at[1] : -root.at[1])});
    }
};

extern "C" __global__ void __launch_bounds__(THREADS, 1) butterflies(const Butterflies p) {
    u64 thread = thread_in_grid(), entries = u64(p.rows) * p.width;
    if (thread >= p.count * entries) return;
    const u32 *line = p.lines + thread / entries * (2 * RADIX + 1);
    const u32 *sources = line + (p.adjoint ? RADIX : 0), *targets = line + (p.adjoint ? 0 : RADIX);
    u32 twist = line[2 * RADIX], entry = thread % entries, offset = entry + entry / p.width * p.width;
    u32 stride = p.span / RADIX;
    Real x[RADIX][2] = {};
    UNROLL for (int j = 0; j < RADIX; j++) {
        if (sources[j] == ABSENT) continue;
        const Real *at = p.from + sources[j] * (2 * entries) + offset;
        p.add_rotated(x[j], {at[0], at[p.width]}, p.adjoint ? j * twist : 0);
    }
#pragma unroll 1
    for (u32 k = 0; k < RADIX; k++) {
        if (targets[k] == ABSENT) continue;
        Real sum[2] = {}, y[2] = {};
        u32 power = 0;
        UNROLL for (int j = 0; j < RADIX; j++) {
            p.add_rotated(sum, x[j], power * stride);
            power += k - (power + k >= RADIX ? RADIX : 0);
        }
        p.add_rotated(y, sum, p.adjoint ? 0 : k * twist);
        Real *at = p.to + targets[k] * (2 * entries) + offset;
        at[0] = y[0], at[p.width] = y[1];
    }
}
