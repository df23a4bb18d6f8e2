// A left-looking supernodal LU and its solves, level by level up the tree of panels.
//
// PARTS, X_BYTES   2 if complex; bytes of a real number in the factors
// THREADS          in a thread block; at least the width of any panel
//
// A panel stores D⁻¹, C and (D⁻¹R)ᵀ row by row, and a row is its real parts, then its imaginary parts.
#include "common.cuh"

using Real = Float<X_BYTES>;
using Number = Real[PARTS];

constexpr u32 ABSENT = ~0u;

struct Panel {
    u32 first, width, height, rows;
    u64 lower, upper;
};

struct Update {
    u32 source, start, count;
};

struct Factors {
    const Panel *panels;
    const u32 *rows, *update_starts;
    const Update *updates;
    // A thread block takes one panel from here, or one panel and its first row.
    const u32 *tasks;
    Real *values;

    // Row `width` is the first of C, and row `width + height` the first of (D⁻¹R)ᵀ.
    INLINE Real *row(const Panel &panel, u32 i) const {
        u32 below = panel.width + panel.height;
        return values + PARTS * (i < below ? panel.lower + u64(i) * panel.width : panel.upper + u64(i - below) * panel.width);
    }

    // Where `step` is among the panel's rows from `low` to `high`.
    INLINE u32 find(const Panel &panel, u32 low, u32 high, u32 step) const {
        while (low < high) {
            u32 middle = low + (high - low) / 2, found = rows[panel.rows + middle];
            if (found == step) return middle;
            if (found < step) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        return ABSENT;
    }
};

// Numbers whose imaginary parts are `apart` from their real parts, `stride` from one to the next.
struct Line {
    Real *at;
    u64 stride;
    u32 apart;

    INLINE void get(u64 index, Number &value) const {
        UNROLL for (int part = 0; part < PARTS; part++) value[part] = at[index * stride + part * apart];
    }
    INLINE void put(u64 index, const Number &value) const {
        UNROLL for (int part = 0; part < PARTS; part++) at[index * stride + part * apart] = value[part];
    }
    INLINE void subtract(u64 index, const Number &value) const {
        UNROLL for (int part = 0; part < PARTS; part++) at[index * stride + part * apart] -= value[part];
    }
};

INLINE Line row_of(const Factors &f, const Panel &panel, u32 i) { return {f.row(panel, i), 1, panel.width}; }

INLINE Line column_of(const Factors &f, const Panel &panel, u32 first_row, u32 j) {
    return {f.row(panel, first_row) + j, PARTS * panel.width, panel.width};
}

INLINE void add_products(Number &sum, Line left, Line right, u32 count) {
    for (u32 k = 0; k < count; k++) {
        Number a, b;
        left.get(k, a), right.get(k, b);
        multiply_add(sum, a, b);
    }
}

INLINE double read(const void *values, u32 bytes, u64 place) {
    return bytes == 8 ? static_cast<const double *>(values)[place] : static_cast<const float *>(values)[place];
}

struct Assembly {
    const u32 *starts, *indices, *a_blocks;
    const void *a;
    const u32 *row_steps, *column_steps, *panel_of_step;
    const double *row_scales, *column_scales;
    u32 first_pair, n, rows, bytes;
};

// A thread to a scalar row of A. The factors are zero before.
extern "C" __global__ void __launch_bounds__(THREADS) assemble(const Factors f, const Assembly p) {
    u64 row = thread_in_grid();
    if (row >= p.rows) return;
    u32 node = row / p.n, i = p.row_steps[row];
    for (u32 pair = p.starts[node]; pair < p.starts[node + 1]; pair++) {
        u64 block = p.a_blocks ? p.a_blocks[p.first_pair + pair] : p.first_pair + pair;
        for (u32 within = 0; within < p.n; within++) {
            u32 column = p.indices[pair] * p.n + within, j = p.column_steps[column];
            Panel panel = f.panels[p.panel_of_step[i < j ? i : j]];
            u32 end = panel.first + panel.width, line = i - panel.first;
            if (i >= end) line = panel.width + f.find(panel, 0, panel.height, i);
            if (j >= end) line = panel.width + panel.height + f.find(panel, 0, panel.height, j);
            Number value;
            UNROLL for (int part = 0; part < PARTS; part++) {
                u64 place = ((block * p.n + row % p.n) * PARTS + part) * p.n + within;
                value[part] = read(p.a, p.bytes, place) * p.column_scales[column] * p.row_scales[row];
            }
            row_of(f, panel, line).put((j >= end ? i : j) - panel.first, value);
        }
    }
}

// The entry of a panel that a thread has, in a thread block that takes as many whole rows as fit.
struct Entry {
    u32 number, i, j;
    Panel panel;
    bool exists;

    INLINE Entry(const Factors &f) : number(f.tasks[2 * blockIdx.x]), panel(f.panels[number]) {
        u32 within = threadIdx.x / panel.width;
        i = f.tasks[2 * blockIdx.x + 1] + within, j = threadIdx.x % panel.width;
        exists = within < THREADS / panel.width && i < panel.width + 2 * panel.height;
    }
    INLINE bool is_upper() const { return i >= panel.width + panel.height; }
};

// Each entry sums its own updates, in their order.
extern "C" __global__ void __launch_bounds__(THREADS) update(const Factors f) {
    Entry entry(f);
    if (!entry.exists) return;
    const Panel &panel = entry.panel;
    u32 below = entry.i - panel.width - (entry.is_upper() ? panel.height : 0);
    u32 step = entry.i < panel.width ? panel.first + entry.i : f.rows[panel.rows + below];
    Number sum = {};
    for (u32 index = f.update_starts[entry.number]; index < f.update_starts[entry.number + 1]; index++) {
        Update update = f.updates[index];
        Panel source = f.panels[update.source];
        u32 column = f.find(source, update.start, update.start + update.count, panel.first + entry.j);
        u32 row = column == ABSENT ? ABSENT : f.find(source, update.start, source.height, step);
        if (row == ABSENT) continue;
        u32 lower = source.width + (entry.is_upper() ? column : row);
        u32 upper = source.width + source.height + (entry.is_upper() ? row : column);
        add_products(sum, row_of(f, source, lower), row_of(f, source, upper), source.width);
    }
    row_of(f, panel, entry.i).subtract(entry.j, sum);
}

// Rᵀ becomes Rᵀ D⁻ᵀ.
extern "C" __global__ void __launch_bounds__(THREADS) scale(const Factors f) {
    Entry entry(f);
    bool is_mine = entry.exists && entry.is_upper();
    Number sum = {};
    if (is_mine) add_products(sum, row_of(f, entry.panel, entry.i), row_of(f, entry.panel, entry.j), entry.panel.width);
    __syncthreads();
    if (is_mine) row_of(f, entry.panel, entry.i).put(entry.j, sum);
}

struct Pivots {
    double logarithm, mantissa[2], raised;
};

struct Pivoting {
    Pivots *pivots;
    double least, substitute;
};

INLINE Real size_of(const Number &z) { return PARTS == 2 ? fabs(z[0]) + fabs(z[PARTS - 1]) : fabs(z[0]); }

// Gauss–Jordan with partial pivoting on the diagonal block of one panel.
extern "C" __global__ void __launch_bounds__(THREADS, 1) invert(const Factors f, const Pivoting p) {
    __shared__ Number column[THREADS];
    __shared__ u32 exchanges[THREADS];
    Panel panel = f.panels[f.tasks[blockIdx.x]];
    u32 n = panel.width, own = threadIdx.x;
    // The determinant is `mantissa` times two to the `exponent`, which needs no logarithm here.
    double mantissa[2] = {1, 0}, raised = 0, exponent = 0;
    for (u32 k = 0; k < n; k++) {
        // Column k makes way for the same column of the inverse, which starts as a unit vector.
        if (own < n) row_of(f, panel, own).get(k, column[own]), row_of(f, panel, own).put(k, {});
        __syncthreads();
        u32 best = k;
        if (own < n) {
            for (u32 i = k + 1; i < n; i++) best = size_of(column[i]) > size_of(column[best]) ? i : best;
            double z[2] = {column[best][0], PARTS == 2 ? column[best][PARTS - 1] : 0};
            if (size_of(column[best]) < p.least) z[0] = p.substitute, z[1] = 0, raised += 1;
            double size = fabs(z[0]) + fabs(z[1]), re = z[0] / size, im = z[1] / size;
            Number inverse, unscaled, moved, scaled = {};
            UNROLL for (int part = 0; part < PARTS; part++) inverse[part] = (part ? -im : re) / ((re * re + im * im) * size);
            row_of(f, panel, best).get(own, unscaled), row_of(f, panel, k).get(own, moved);
            if (own == k) unscaled[0] = 1;
            multiply_add(scaled, inverse, unscaled);
            row_of(f, panel, best).put(own, moved), row_of(f, panel, k).put(own, scaled);
            if (own == 0) {
                exchanges[k] = best;
                double sign = best == k ? 1 : -1, old = mantissa[0];
                mantissa[0] = sign * (old * z[0] - mantissa[1] * z[1]), mantissa[1] = sign * (old * z[1] + mantissa[1] * z[0]);
                long long bits = __double_as_longlong(fabs(mantissa[0]) + fabs(mantissa[1])) >> 52;
                double power = __longlong_as_double(bits << 52);
                mantissa[0] /= power, mantissa[1] /= power, exponent += bits - 1023;
            }
        }
        __syncthreads();
        for (u32 entry = own; entry < n * n; entry += THREADS) {
            u32 i = entry / n, j = entry % n;
            if (i == k) continue;
            Number scaled, product = {};
            row_of(f, panel, k).get(j, scaled);
            multiply_add(product, column[i == exchanges[k] ? k : i], scaled);
            row_of(f, panel, i).subtract(j, product);
        }
        __syncthreads();
    }
    // Exchanging rows of the block has exchanged the columns of its inverse.
    for (u32 k = n; own < n && k-- > 0;) {
        Line line = row_of(f, panel, own);
        Number left, right;
        line.get(k, left), line.get(exchanges[k], right);
        line.put(k, right), line.put(exchanges[k], left);
    }
    if (own == 0) p.pivots[f.tasks[blockIdx.x]] = {exponent * 0.6931471805599453, {mantissa[0], mantissa[1]}, raised};
}

struct Sweep {
    // Both in the order of the steps: the right-hand side as the forward sweep leaves it, and the solution.
    Real *t, *y;
    u32 width, transposed;

    INLINE Line column(Real *vector, u32 first_step, u32 j) const {
        return {vector + u64(first_step) * PARTS * width + j, PARTS * width, width};
    }
};

struct Outer {
    void *values;
    const u32 *order;
    const double *scales;
    u32 steps, bytes, outward;
};

// Between the caller's rows and the steps, a thread to a real number.
extern "C" __global__ void __launch_bounds__(THREADS) permute(const Sweep s, const Outer p) {
    u64 inner = thread_in_grid(), line = PARTS * s.width;
    if (inner >= p.steps * line) return;
    u32 row = p.order[inner / line];
    u64 outer = row * line + inner % line;
    double scale = p.scales ? p.scales[row] : 1;
    if (!p.outward) {
        s.t[inner] = read(p.values, p.bytes, outer) * scale;
    } else if (p.bytes == 8) {
        static_cast<double *>(p.values)[outer] = s.y[inner] * scale;
    } else {
        static_cast<float *>(p.values)[outer] = s.y[inner] * scale;
    }
}

// y = D⁻¹ t or D⁻ᵀ t, on the rows of one panel.
INLINE void times_inverse(const Factors &f, const Sweep &s, const Panel &panel) {
    __syncthreads();
    for (u32 entry = threadIdx.x; entry < panel.width * s.width; entry += THREADS) {
        u32 i = entry / s.width, j = entry % s.width;
        Number sum = {};
        add_products(sum, s.transposed ? column_of(f, panel, 0, i) : row_of(f, panel, i), s.column(s.t, panel.first, j), panel.width);
        s.column(s.y, panel.first, j).put(i, sum);
    }
}

extern "C" __global__ void __launch_bounds__(THREADS) forward(const Factors f, const Sweep s) {
    u32 number = f.tasks[blockIdx.x];
    Panel panel = f.panels[number];
    for (u32 entry = threadIdx.x; entry < panel.width * s.width; entry += THREADS) {
        u32 i = entry / s.width, j = entry % s.width;
        Number sum = {};
        for (u32 index = f.update_starts[number]; index < f.update_starts[number + 1]; index++) {
            Update update = f.updates[index];
            Panel source = f.panels[update.source];
            u32 row = f.find(source, update.start, update.start + update.count, panel.first + i);
            if (row == ABSENT) continue;
            Line factor = row_of(f, source, source.width + row + (s.transposed ? source.height : 0));
            add_products(sum, factor, s.column(s.transposed ? s.t : s.y, source.first, j), source.width);
        }
        s.column(s.t, panel.first, j).subtract(i, sum);
    }
    if (!s.transposed) times_inverse(f, s, panel);
}

extern "C" __global__ void __launch_bounds__(THREADS) backward(const Factors f, const Sweep s) {
    Panel panel = f.panels[f.tasks[blockIdx.x]];
    for (u32 entry = threadIdx.x; entry < panel.width * s.width; entry += THREADS) {
        u32 i = entry / s.width, j = entry % s.width;
        Line factor = column_of(f, panel, panel.width + (s.transposed ? 0 : panel.height), i);
        Number sum = {}, a, x;
        for (u32 row = 0; row < panel.height; row++) {
            factor.get(row, a), s.column(s.y, 0, j).get(f.rows[panel.rows + row], x);
            multiply_add(sum, a, x);
        }
        s.column(s.transposed ? s.t : s.y, panel.first, j).subtract(i, sum);
    }
    if (s.transposed) times_inverse(f, s, panel);
}
