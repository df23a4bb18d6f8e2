// What all kernels share. NVRTC compiles them without any toolkit header, and the host defines the
// names in capitals that a file lists at its top. Each struct of parameters has a twin in Rust.
#pragma once

#define INLINE __device__ __forceinline__
#define UNROLL _Pragma("unroll")

using u8 = unsigned char;
using u32 = unsigned int;
using u64 = unsigned long long;

constexpr int WARP = 32;
constexpr u32 ALL_LANES = 0xffffffffu;

__device__ constexpr int least(int a, int b) { return a < b ? a : b; }
__device__ constexpr int pieces(int total, int size) { return (total + size - 1) / size; }

struct Half {
    unsigned short bits;

    Half() = default;
    INLINE explicit Half(double value) { asm("cvt.rn.f16.f64 %0, %1;" : "=h"(bits) : "d"(value)); }
    INLINE operator float() const {
        float value;
        asm("cvt.f32.f16 %0, %1;" : "=f"(value) : "h"(bits));
        return value;
    }
};

template <int BYTES> struct FloatOf;
template <> struct FloatOf<2> { using Type = Half; };
template <> struct FloatOf<4> { using Type = float; };
template <> struct FloatOf<8> { using Type = double; };
template <int BYTES> using Float = typename FloatOf<BYTES>::Type;

// Neighbours in memory that move in one instruction.
template <class T, int COUNT> struct alignas(sizeof(T) * COUNT < 16 ? sizeof(T) * COUNT : 16) Pack {
    T at[COUNT];
};

template <int COUNT, class T> INLINE Pack<T, COUNT> load(const T *from) {
    return *reinterpret_cast<const Pack<T, COUNT> *>(from);
}

template <int COUNT, class T> INLINE void store(T *to, Pack<T, COUNT> values) {
    *reinterpret_cast<Pack<T, COUNT> *>(to) = values;
}

// sum += a · x, in four FMAs if complex.
template <int COUNT, class T>
INLINE void multiply_add(T (&sum)[COUNT], const T (&a)[COUNT], const T (&x)[COUNT]) {
    sum[0] = fma(a[0], x[0], sum[0]);
    if constexpr (COUNT == 2) {
        sum[1] = fma(a[0], x[1], sum[1]);
        sum[0] = fma(-a[1], x[1], sum[0]);
        sum[1] = fma(a[1], x[0], sum[1]);
    }
}

// A barrier for the SIZE threads that work together: an aligned part of a warp, or the whole block.
template <int SIZE> INLINE void meet() {
    if constexpr (SIZE > WARP) {
        __syncthreads();
    } else if constexpr (SIZE > 1) {
        __syncwarp(ALL_LANES >> (WARP - SIZE) << (threadIdx.x % WARP / SIZE * SIZE));
    }
}

INLINE u64 thread_in_grid() { return u64(blockIdx.x) * blockDim.x + threadIdx.x; }

// The tasks of one launch: one range or several, of the tasks themselves or of places in `order`.
struct Tasks {
    // If there are several: for each, how many tasks precede it, and its start.
    const u32 *ranges;
    const u32 *order;
    u32 range_count, first, count;

    INLINE u32 operator[](u32 index) const {
        u32 place = first + index;
        if (range_count > 1) {
            u32 low = 0, high = range_count;
            while (high - low > 1) {
                u32 middle = low + (high - low) / 2;
                if (ranges[2 * middle] <= index) {
                    low = middle;
                } else {
                    high = middle;
                }
            }
            place = ranges[2 * low + 1] + (index - ranges[2 * low]);
        }
        return order ? order[place] : place;
    }
};
