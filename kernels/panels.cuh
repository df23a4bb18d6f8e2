// What the kernels of the supernodal LU share: its schedule, and the way from a thread block to its task.
//
// PARTS, X_BYTES   2 if complex; bytes of a real number in the factors
// THREADS          256
//
// A panel stores D⁻¹, C and (D⁻¹R)ᵀ line by line, and a line is its real parts, then its imaginary parts.
// One launch serves all views. Those with the same pattern share a schedule, and differ only in a `View`.
#pragma once
#include "common.cuh"

using Real = Float<X_BYTES>;
using Number = Real[PARTS];

static_assert(THREADS == 256, "the tiles are laid out for eight warps");

constexpr u32 NO_SHARE = ~0u;
// The most lines, and columns, that one task updates.
constexpr int TILE = 64;

// A list among the tables, which start at multiples of 16 bytes.
template <class T> struct List { u32 offset; };

struct alignas(16) Panel {
    u32 first, width, height, rows;
    u64 lower, upper;
};

// Some consecutive lines of a finished panel's C or (D⁻¹R)ᵀ, and in the factorisation those that they meet.
struct alignas(16) Piece {
    u32 source, row, column;
    unsigned short rows, columns;
};

// What a thread block does to a panel. A task with very many pieces is cut into shares, which start from zero in
// scratch memory. A later launch adds those up in their order: its `first` and `count` mean shares.
struct alignas(16) Task {
    u32 panel, first, count;
    // Where its result goes in the view's scratch, if it is a share.
    u32 share;
    // Where its tile starts.
    u32 line, column;
    // In a solve: whether the panel's rows have had their last update.
    u32 finishes;
};

struct Schedule {
    List<Panel> panels;
    List<Task> tasks;
    List<Piece> pieces;
    // The last two are of A's blocks.
    List<u32> rows, row_order, column_order, row_steps, column_steps, panel_of_step, block_rows, block_columns;
    u32 steps, blocks;
};

// Where one view's part of each array starts.
struct alignas(16) View {
    u64 values, factor_scratch, solve_scratch;
    u32 step, block, panel;
};

// The views of one schedule in one launch, each with `count` tasks.
struct Group {
    u32 first_block, count, first_task;
    List<Schedule> schedule;
    List<View> views;
};

struct Launch {
    const char *tables;
    Real *values, *scratch;
    List<Group> groups;
    // So many thread blocks take each task.
    u32 group_count, slices;

    template <class T> INLINE const T *operator[](List<T> list) const {
        return reinterpret_cast<const T *>(tables + 16 * u64(list.offset));
    }
};

// A thread block's view, and its number among that view's.
struct Job {
    const Schedule *schedule;
    View view;
    u32 number, slice;
    Real *values;

    INLINE explicit Job(const Launch &launch) : slice(blockIdx.x % launch.slices) {
        const Group *groups = launch[launch.groups];
        u32 block = blockIdx.x / launch.slices, low = 0;
        for (u32 high = launch.group_count; high - low > 1;) {
            u32 middle = low + (high - low) / 2;
            bool is_later = groups[middle].first_block <= block;
            low = is_later ? middle : low, high = is_later ? high : middle;
        }
        Group group = groups[low];
        schedule = launch[group.schedule];
        view = launch[group.views][(block - group.first_block) / group.count];
        number = group.first_task + (block - group.first_block) % group.count;
        values = launch.values + PARTS * view.values;
    }

    // Line `width` is the first of C, and line `width + height` the first of (D⁻¹R)ᵀ.
    INLINE Real *line(const Panel &panel, u32 i) const {
        u32 lower = panel.width + panel.height;
        return values + PARTS * (i < lower ? panel.lower + u64(i) * panel.width : panel.upper + u64(i - lower) * panel.width);
    }
};

// Where `step` is among `count` ascending steps that include it.
INLINE u32 place_of(u32 step, const u32 *steps, u32 count) {
    u32 low = 0;
    for (; count > 1; count -= count / 2) low += steps[low + count / 2] <= step ? count / 2 : 0;
    return low;
}

INLINE double read(const void *values, u32 bytes, u64 place) {
    return bytes == 8 ? static_cast<const double *>(values)[place] : static_cast<const float *>(values)[place];
}

#define EACH_PART UNROLL for (int part = 0; part < PARTS; part++)
