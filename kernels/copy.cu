// Copies blocks between any two layouts and precisions, one entry a thread. Memory bounds it, so nothing
// is specialised. THREADS make a thread block.
#include "common.cuh"

// Strides count real numbers: by block, row and column.
struct Array {
    void *values;
    u64 strides[3], imaginary;
    u32 bytes, complex;

    INLINE u64 place(u64 block, u64 row, u64 column) const {
        return block * strides[0] + row * strides[1] + column * strides[2];
    }

    INLINE double get(u64 at) const {
        if (bytes == 8) return static_cast<const double *>(values)[at];
        if (bytes == 4) return static_cast<const float *>(values)[at];
        return static_cast<const Half *>(values)[at];
    }

    INLINE void put(u64 at, double value, bool add) const {
        if (add) value = __dadd_rn(get(at), value);
        if (bytes == 8) {
            static_cast<double *>(values)[at] = value;
        } else if (bytes == 4) {
            static_cast<float *>(values)[at] = value;
        } else {
            static_cast<Half *>(values)[at] = Half(value);
        }
    }
};

struct Transfer {
    Array from, to;
    // The source and the destination of each block, if they differ.
    const u32 *list;
    u64 blocks, rows, columns;
    double scale, imaginary_scale;
    u32 add;
};

extern "C" __global__ void __launch_bounds__(THREADS) copy(const Transfer transfer) {
    u64 entry = thread_in_grid(), line = entry / transfer.columns, block = line / transfer.rows;
    if (block >= transfer.blocks) return;
    u64 column = entry - line * transfer.columns, row = line - block * transfer.rows;
    const Array &from = transfer.from, &to = transfer.to;
    u64 source = from.place(transfer.list ? transfer.list[2 * block] : block, row, column);
    u64 target = to.place(transfer.list ? transfer.list[2 * block + 1] : block, row, column);

    double re = from.get(source) * transfer.scale;
    double im = from.complex && to.complex ? from.get(source + from.imaginary) * transfer.imaginary_scale : 0.0;
    to.put(target, re, transfer.add);
    if (to.complex) to.put(target + to.imaginary, im, transfer.add);
}
