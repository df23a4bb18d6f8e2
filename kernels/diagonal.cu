// The inverses of a matrix's diagonal blocks, weighted for a smoother, by Gauss–Jordan with a thread to a block.
//
// PARTS     2 if complex: a row of a block is its real parts, then its imaginary parts
// THREADS   in a thread block
#include "common.cuh"

enum Weighting : u32 { PLAIN, DOMINANT, L1 };

struct Diagonal {
    const u32 *starts, *columns;
    const double *a, *row_sums;
    double *work, *inverses;
    // Maxima, from zero: the bits of the diagonal's moduli, their complements, and 1 for a singular block.
    u64 *findings;
    double factor;
    u32 rows, n, weighting;
};

struct Number {
    double re, im;

    INLINE Number operator*(double factor) const { return {re * factor, im * factor}; }
    INLINE Number operator-(Number other) const { return {re - other.re, im - other.im}; }
    INLINE Number operator*(Number other) const {
        if (PARTS == 1) return *this * other.re;
        return {re * other.re - im * other.im, re * other.im + im * other.re};
    }

    INLINE double size() const { return fabs(re) + fabs(im); }
    // Both scale first, since the squares of the parts may be out of range.
    INLINE double modulus() const {
        if (PARTS == 1 || size() == 0) return size();
        Number unit = *this * (1 / size());
        return size() * sqrt(unit.re * unit.re + unit.im * unit.im);
    }
    INLINE Number reciprocal() const {
        if (PARTS == 1) return {1 / re, 0};
        Number unit = *this * (1 / size());
        return Number{unit.re, -unit.im} * (1 / (size() * (unit.re * unit.re + unit.im * unit.im)));
    }
};

template <class Real> struct Block {
    Real *values;
    u32 n;

    INLINE Block(Real *all, u64 index, u32 n) : values(all + index * n * n * PARTS), n(n) {}
    INLINE Real *at(u32 i, u32 j) const { return values + u64(i) * PARTS * n + j; }
    INLINE Number get(u32 i, u32 j) const { return {at(i, j)[0], PARTS == 2 ? at(i, j)[n] : 0}; }
    INLINE void put(u32 i, u32 j, Number value) const {
        at(i, j)[0] = value.re;
        if (PARTS == 2) at(i, j)[n] = value.im;
    }

    // Exchanges rows k and `pivot`, and multiplies the new row k.
    INLINE void raise(u32 k, u32 pivot, Number factor) const {
        for (u32 j = 0; j < n; j++) {
            Number value = get(pivot, j);
            put(pivot, j, get(k, j));
            put(k, j, value * factor);
        }
    }

    INLINE void subtract(u32 i, Number factor, u32 k) const {
        for (u32 j = 0; j < n; j++) put(i, j, get(i, j) - factor * get(k, j));
    }
};

// Few threads find a new maximum, so few queue for the atomic.
INLINE void note(u64 *maximum, u64 value) {
    if (value > *static_cast<volatile u64 *>(maximum)) atomicMax(maximum, value);
}

// Turns [left | right] into [I | left⁻¹ right], and returns whether that is finite.
INLINE bool eliminate(Block<double> left, Block<double> right) {
    const u32 n = left.n;
    for (u32 k = 0; k < n; k++) {
        u32 pivot = k;
        for (u32 i = k + 1; i < n; i++) {
            if (left.get(i, k).size() > left.get(pivot, k).size()) pivot = i;
        }
        Number reciprocal = left.get(pivot, k).reciprocal();
        left.raise(k, pivot, reciprocal);
        right.raise(k, pivot, reciprocal);
        for (u32 i = 0; i < n; i++) {
            if (i == k) continue;
            Number factor = left.get(i, k);
            left.subtract(i, factor, k);
            right.subtract(i, factor, k);
        }
    }
    double zero = 0;
    for (u32 entry = 0; entry < n * n * PARTS; entry++) zero += 0 * right.values[entry];
    return zero == 0;
}

// Sets up [D | I] with each row divided by its sum, so that its units do not choose the pivots.
INLINE void start(const Diagonal &p, Block<const double> block, const double *sums, Block<double> left, Block<double> right) {
    double factor = p.factor;
    if (p.weighting == DOMINANT) {
        double all = 0, own = 0;
        for (u32 i = 0; i < p.n; i++) {
            all += sums[i];
            for (u32 j = 0; j < p.n; j++) own += block.get(i, j).modulus();
        }
        if (all > 2 * own) factor *= all / (2 * own);
    }
    for (u32 i = 0; i < p.n; i++) {
        double modulus = block.get(i, i).modulus();
        note(p.findings, __double_as_longlong(modulus));
        note(p.findings + 1, ~u64(__double_as_longlong(modulus)));
        double scale = 1 / (p.weighting == L1 ? modulus : sums[i]);
        for (u32 j = 0; j < p.n; j++) {
            left.put(i, j, p.weighting == L1 && j != i ? Number{} : block.get(i, j) * scale * factor);
            right.put(i, j, {j == i ? 1 / sums[i] : 0, 0});
        }
    }
}

extern "C" __global__ void __launch_bounds__(THREADS, 1) invert_diagonal(const Diagonal p) {
    u64 row = thread_in_grid();
    if (row >= p.rows) return;
    u32 pair = p.starts[row], end = p.starts[row + 1];
    for (u32 high = end; pair < high;) {
        u32 middle = pair + (high - pair) / 2;
        if (p.columns[middle] < row) {
            pair = middle + 1;
        } else {
            high = middle;
        }
    }
    Block<double> left(p.work, row, p.n), right(p.inverses, row, p.n);
    if (pair < end && p.columns[pair] == row) {
        start(p, Block<const double>(p.a, pair, p.n), p.row_sums + row * p.n, left, right);
        if (eliminate(left, right)) return;
    }
    note(p.findings + 2, 1);
    for (u32 entry = 0; entry < p.n * p.n * PARTS; entry++) right.values[entry] = 0;
}
