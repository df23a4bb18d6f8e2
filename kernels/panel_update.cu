// Fills the panels with A, and subtracts from them what each level of the tree has finished.
//
// A tile belongs to one thread block, which takes its pieces in order, so there are no atomics.
#include "panel_tile.cuh"

struct Assembly {
    const u32 *a_blocks;
    const void *a;
    const double *row_scales, *column_scales;
    u32 first_block, n, bytes;
};

// A thread to an entry of A. The factors are zero before.
extern "C" __global__ void __launch_bounds__(THREADS) panel_assemble(const Launch launch, const Assembly p) {
    Job job(launch);
    Schedule schedule = *job.schedule;
    u64 entry = u64(job.number) * THREADS + threadIdx.x, own = entry / (p.n * u64(p.n));
    if (own >= schedule.blocks) return;
    u32 down = entry / p.n % p.n, across = entry % p.n, pair = p.first_block + job.view.block + own;
    u32 row = launch[schedule.block_rows][own] * p.n + down, column = launch[schedule.block_columns][own] * p.n + across;
    u32 i = launch[schedule.row_steps][row], j = launch[schedule.column_steps][column], last = max(i, j);
    Panel panel = launch[schedule.panels][launch[schedule.panel_of_step][min(i, j)]];
    u32 line = i - panel.first, within = j - panel.first;
    if (last >= panel.first + panel.width) {
        line = panel.width + (i < j ? panel.height : 0) + place_of(last, launch[schedule.rows] + panel.rows, panel.height);
        within = min(i, j) - panel.first;
    }
    u64 block = p.a_blocks ? p.a_blocks[pair] : pair;
    double row_scale = p.row_scales[job.view.step + row], column_scale = p.column_scales[job.view.step + column];
    Number value;
    EACH_PART value[part] = read(p.a, p.bytes, ((block * p.n + down) * PARTS + part) * p.n + across) * column_scale * row_scale;
    EACH_PART job.line(panel, line)[part * panel.width + within] = value[part];
}

// The tile of a task, which lies within one of D, C and (D⁻¹R)ᵀ.
struct Target {
    Task task;
    Panel panel;
    bool is_diagonal, is_upper;
    // Its first line within that part.
    u32 top, rows, columns;

    INLINE Target(const Launch &launch, const Job &job)
        : task(launch[job.schedule->tasks][job.number]), panel(launch[job.schedule->panels][task.panel]),
          is_diagonal(task.line < panel.width), is_upper(task.line >= panel.width + panel.height),
          top(task.line - (is_diagonal ? 0 : panel.width) - (is_upper ? panel.height : 0)),
          rows(min((is_diagonal ? panel.width : panel.height) - top, TILE)), columns(min(panel.width - task.column, TILE)) {}
};

extern "C" __global__ void __launch_bounds__(THREADS, BLOCKS) panel_update(const Launch launch) {
    // The steps of the tile's lines; and where a piece's rows, then its columns, are in the tile.
    __shared__ u32 steps[TILE], places[2 * TILE];
    // What is the same for all threads waits here, since the product needs nearly every register.
    __shared__ struct {
        Real *to;
        const u32 *rows;
        u32 apart, lines, first_column;
    } kept;
    Job job(launch);
    Target target(launch, job);
    const Task &task = target.task;
    const u32 *rows = launch[job.schedule->rows];
    u32 own = threadIdx.x, apart = target.panel.width, first_column = target.panel.first + task.column;
    Real *to = job.line(target.panel, task.line) + task.column;
    if (task.share != NO_SHARE) {
        to = launch.scratch + PARTS * (job.view.factor_scratch + task.share), apart = target.columns;
        for (u32 place = own; place < PARTS * target.rows * target.columns; place += THREADS) to[place] = 0;
    }
    if (own < target.rows) {
        steps[own] = target.is_diagonal ? target.panel.first + target.top + own : rows[target.panel.rows + target.top + own];
    }
    if (own == 0) kept = {to, rows, apart, target.rows, first_column};
#pragma unroll 1
    for (u32 index = task.first; index < task.first + task.count; index++) {
        Piece piece = launch[job.schedule->pieces][index];
        Panel source = launch[job.schedule->panels][piece.source];
        __syncthreads();
        if (own < piece.rows) places[own] = place_of(kept.rows[source.rows + piece.row + own], steps, kept.lines);
        if (own - TILE < piece.columns) places[own] = kept.rows[source.rows + piece.column + own - TILE] - kept.first_column;
        __syncthreads();
        Tile<TILE, TILE> tile = {piece.rows, piece.columns, {}};
        auto entry = [&](u32 i, u32 j, int part) -> Real & {
            __builtin_assume(__isGlobal(kept.to));
            return kept.to[(places[i] * PARTS + part) * kept.apart + places[TILE + j]];
        };
        tile.visit([&](u32 i, u32 j, Number &sum) { EACH_PART sum[part] = entry(i, j, part); });
        // The upper part is stored transposed, so there the two factors change places.
        u32 left = source.width + piece.row + (target.is_upper ? source.height : 0);
        u32 right = source.width + piece.column + (target.is_upper ? 0 : source.height);
        tile.add_product(-1, job.line(source, left), job.line(source, right), source.width);
        tile.visit([&](u32 i, u32 j, Number &sum) { EACH_PART entry(i, j, part) = sum[part]; });
    }
}

// Adds the shares of a tile to it, a thread to a real number.
extern "C" __global__ void __launch_bounds__(THREADS) panel_update_totals(const Launch launch) {
    Job job(launch);
    Target target(launch, job);
    u32 size = PARTS * target.rows * target.columns, place = job.slice * THREADS + threadIdx.x;
    if (place >= size) return;
    const Real *shares = launch.scratch + PARTS * (job.view.factor_scratch + target.task.first) + place;
    Real sum = 0;
#pragma unroll 4
    for (u32 share = 0; share < target.task.count; share++) sum += shares[u64(share) * size];
    Real *to = job.line(target.panel, target.task.line) + target.task.column;
    to[place / target.columns * target.panel.width + place % target.columns] += sum;
}
