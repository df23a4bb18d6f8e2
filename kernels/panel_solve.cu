// The solves with supernodal factors. As soon as a level of the tree is known, one launch takes it out of all the
// rows that it touches, so that a launch is as wide as the factors are high and as deep as one panel.
#include "panels.cuh"

// The columns of the right-hand side that one thread block takes.
constexpr int COLUMNS = 16;

struct Sweep {
    // Both in the order of the steps: the right-hand side as it is updated, and the solution.
    Real *t, *y;
    u32 width, transposed;
};

struct Outer {
    void *values;
    const double *scales;
    u32 bytes, by_columns, outward;
};

// Between the caller's rows and the steps, a thread to a real number.
extern "C" __global__ void __launch_bounds__(THREADS) panel_permute(const Launch launch, const Sweep s, const Outer p) {
    Job job(launch);
    u32 line = PARTS * s.width;
    u64 place = (u64(job.number) * line + job.slice) * THREADS + threadIdx.x, step = place / line;
    if (step >= job.schedule->steps) return;
    u64 row = job.view.step + launch[p.by_columns ? job.schedule->column_order : job.schedule->row_order][step];
    u64 inner = u64(job.view.step) * line + place, outer = row * line + (place - step * line);
    double scale = p.scales ? p.scales[row] : 1;
    if (!p.outward) {
        s.t[inner] = read(p.values, p.bytes, outer) * scale;
    } else if (p.bytes == 8) {
        static_cast<double *>(p.values)[outer] = s.y[inner] * scale;
    } else {
        static_cast<float *>(p.values)[outer] = s.y[inner] * scale;
    }
}

// A product of some of a panel's lines, or of their transpose, with rows of a vector.
struct Application {
    const Real *lines;
    u32 width, rows, depth;
    bool is_transposed;
    // Row k of the operand is row `gathered[k]` of `from`, and row i of the result is row `scattered[i] - base`
    // of `to`. Without a list they are consecutive.
    const Real *from;
    Real *to;
    const u32 *gathered, *scattered;
    u32 base;
    // It subtracts the product, or else stores it.
    bool subtracts;
};

// Four threads share a row of the result, and take every fourth of its `columns` each.
INLINE void apply(const Application &p, u32 apart, u32 columns) {
    constexpr int DEPTH = 32, OWN = COLUMNS / 4, ENTRIES = TILE * DEPTH / THREADS, OPERANDS = DEPTH * COLUMNS / THREADS;
    __shared__ Real matrix[PARTS][TILE][DEPTH + 1];
    __shared__ alignas(16) Real operand[DEPTH][PARTS][COLUMNS];
    u32 own = threadIdx.x, row = own / 4, column = own % COLUMNS;
    // Neighbouring threads fetch neighbours in memory, whichever way the lines run.
    u32 first_i = p.is_transposed ? own % TILE : own / DEPTH, first_k = p.is_transposed ? own / TILE : own % DEPTH;
    u32 step_i = p.is_transposed ? 0 : THREADS / DEPTH, step_k = p.is_transposed ? THREADS / TILE : 0;
#pragma unroll 1
    for (u32 top = 0; top < p.rows; top += TILE) {
        u32 rows = min(p.rows - top, TILE);
        Number sums[OWN] = {};
#pragma unroll 1
        for (u32 start = 0; start < p.depth; start += DEPTH) {
            u32 depth = min(p.depth - start, DEPTH), i = top + first_i, k = start + first_k, turns = 0;
            if (first_i < rows && first_k < depth) {
                turns = p.is_transposed ? pieces(depth - first_k, THREADS / TILE) : pieces(rows - first_i, THREADS / DEPTH);
            }
            const Real *at = p.lines + (p.is_transposed ? k * PARTS * p.width + i : i * PARTS * p.width + k);
            Number entries[ENTRIES], operands[OPERANDS] = {};
            UNROLL for (int turn = 0; turn < ENTRIES; turn++) {
                if (turn >= turns) break;
                EACH_PART entries[turn][part] = at[(turn * (step_i + step_k) * PARTS + part) * p.width];
            }
            UNROLL for (int turn = 0; turn < OPERANDS; turn++) {
                u32 k = turn * (THREADS / COLUMNS) + own / COLUMNS;
                if (k >= depth || column >= columns) break;
                u64 line = p.gathered ? p.gathered[start + k] : start + k;
                EACH_PART operands[turn][part] = p.from[(line * PARTS + part) * apart + column];
            }
            __syncthreads();
            UNROLL for (int turn = 0; turn < ENTRIES; turn++) {
                if (turn >= turns) break;
                EACH_PART matrix[part][first_i + turn * step_i][first_k + turn * step_k] = entries[turn][part];
            }
            UNROLL for (int turn = 0; turn < OPERANDS; turn++) EACH_PART {
                operand[turn * (THREADS / COLUMNS) + own / COLUMNS][part][column % 4 * OWN + column / 4] = operands[turn][part];
            }
            __syncthreads();
            if (row >= rows) continue;
            if (columns <= 4) {
#pragma unroll 4
                for (u32 k = 0; k < depth; k++) {
                    Number a, x;
                    EACH_PART a[part] = matrix[part][row][k], x[part] = operand[k][part][own % 4 * OWN];
                    multiply_add(sums[0], a, x);
                }
                continue;
            }
#pragma unroll 2
            for (u32 k = 0; k < depth; k++) {
                Number a, x;
                Pack<Real, OWN> packs[PARTS];
                EACH_PART a[part] = matrix[part][row][k], packs[part] = load<OWN>(&operand[k][part][own % 4 * OWN]);
                UNROLL for (int b = 0; b < OWN; b++) {
                    EACH_PART x[part] = packs[part].at[b];
                    multiply_add(sums[b], a, x);
                }
            }
        }
        if (row >= rows) continue;
        Real *to = p.to + u64(p.scattered ? p.scattered[top + row] - p.base : top + row) * PARTS * apart + own % 4;
        Number old[OWN] = {};
        UNROLL for (int b = 0; b < OWN; b++) {
            if (p.subtracts && own % 4 + 4 * b < columns) EACH_PART old[b][part] = to[part * apart + 4 * b];
        }
        UNROLL for (int b = 0; b < OWN; b++) {
            if (own % 4 + 4 * b < columns) EACH_PART to[part * apart + 4 * b] = p.subtracts ? old[b][part] - sums[b][part] : sums[b][part];
        }
    }
}

enum Phase : u32 { FORWARD, TOTALS, BACKWARD };

// With A, the way up ends each panel with y = D⁻¹ t and the way down corrects y. With Aᵀ both update t, and the
// way down ends with y = D⁻ᵀ t.
extern "C" __global__ void __launch_bounds__(THREADS, sizeof(Number) == 16 ? 1 : 2)
panel_substitute(const Launch launch, const Sweep s, const Phase phase) {
    Job job(launch);
    Task task = launch[job.schedule->tasks][job.number];
    Panel panel = launch[job.schedule->panels][task.panel];
    u32 columns = min(s.width - job.slice * COLUMNS, COLUMNS), column = threadIdx.x % COLUMNS;
    u64 line = PARTS * s.width, origin = job.view.step * line + job.slice * COLUMNS;
    Real *t = s.t + origin, *y = s.y + origin, *scratch = launch.scratch + job.view.solve_scratch * line + job.slice * COLUMNS;
    bool is_forward = phase != BACKWARD, is_share = task.share != NO_SHARE;
    Real *to = is_share ? scratch + task.share * line : (is_forward || s.transposed ? t : y) + panel.first * line;

    if ((is_share || phase == TOTALS) && column < columns) {
#pragma unroll 1
        for (u32 part = threadIdx.x / COLUMNS; part < PARTS * panel.width; part += THREADS / COLUMNS) {
            u64 place = u64(part) * s.width + column;
            Real sum = is_share ? 0 : to[place];
            for (u32 share = 0; !is_share && share < task.count; share++) sum += scratch[(task.first + share * panel.width) * line + place];
            to[place] = sum;
        }
    }
    u32 updates = phase == TOTALS ? 0 : task.count, finishes = task.finishes && is_forward != bool(s.transposed);
#pragma unroll 1
    for (u32 index = 0; index < updates + finishes; index++) {
        Application p;
        if (index < updates) {
            Piece piece = launch[job.schedule->pieces][task.first + index];
            Panel source = launch[job.schedule->panels][piece.source];
            const Real *lines = job.line(source, source.width + piece.row + (is_forward == bool(s.transposed) ? source.height : 0));
            const u32 *steps = launch[job.schedule->rows] + source.rows + piece.row;
            const Real *known = (s.transposed ? t : y) + source.first * line;
            p = is_forward ? Application{lines, source.width, piece.rows, source.width, false, known, to, nullptr, steps, panel.first, true}
                           : Application{lines, source.width, source.width, piece.rows, true, y, to, steps, nullptr, 0, true};
        } else {
            __syncthreads();
            p = {job.line(panel, 0), panel.width, panel.width, panel.width, bool(s.transposed), t + panel.first * line,
                 y + panel.first * line, nullptr, nullptr, 0, false};
        }
        apply(p, s.width, columns);
    }
}
