// One result for each kind of scalar instruction; scalar.rs computes the same on the host.
typedef unsigned long long u64;
__constant__ int primes[4] = {2, -3, 5, 7};

struct Pair { u64 low; int high; };
__device__ __noinline__ Pair called(u64 a, const int* table) { return {a * 3, table[a % 4]}; }

extern "C" __global__ void integers(const u64* in, u64* out) {
    u64 a = in[2 * threadIdx.x], b = in[2 * threadIdx.x + 1];
    unsigned x = a, y = b, r;
    out += threadIdx.x * 26;
    *out++ = a / (b >> 40 | 1);
    *out++ = (long long)a % (long long)(b >> 9 | 1);
    *out++ = (int)x / (int)(y >> 20 | 1);
    *out++ = x % 25;
    *out++ = __umul64hi(a, b);
    *out++ = __mulhi(x, y);
    *out++ = (long long)(int)x * (int)y;
    *out++ = (long long)a >> (y & 63);
    *out++ = __funnelshift_l(x, y, a >> 32);
    *out++ = __funnelshift_rc(x, y, a >> 58);
    *out++ = __byte_perm(x, y, 0x7250);
    *out++ = __popcll(a) + 100 * __clz(x >> (y & 31));
    *out++ = __brev(x);
    *out++ = min((int)x, (int)y);
    *out++ = max(a, b);
    *out++ = abs((int)x);
    *out++ = (short)x * (signed char)y;
    *out++ = ((const signed char*)in)[threadIdx.x];
    asm("bfe.s32 %0, %1, 5, 9;" : "=r"(r) : "r"(x));
    *out++ = r;
    asm("bfi.b32 %0, %1, %2, 28, 9;" : "=r"(r) : "r"(x), "r"(y));
    *out++ = r;
    asm("lop3.b32 %0, %1, %2, %3, 0xca;" : "=r"(r) : "r"(x), "r"(y), "r"((unsigned)(a >> 32)));
    *out++ = r;
    Pair pair = called(a, primes);
    *out++ = pair.low + pair.high;
    *out++ = primes[y % 4];
    *out++ = __shfl_up_sync(~0u, x, 3, 16);
    *out++ = __shfl_sync(~0u, x, 5, 8);
    *out++ = __any_sync(~0u, threadIdx.x == 40) + 2 * __all_sync(~0u, threadIdx.x != 40) + 4 * __syncthreads_count(x & 1);
}

extern "C" __global__ void floats(const double* in, double* out, double* total) {
    double a = in[2 * threadIdx.x], b = in[2 * threadIdx.x + 1];
    float x = a, y = b;
    out += threadIdx.x * 14;
    *out++ = fma(a, b, -a * b);
    *out++ = x / y;
    *out++ = sqrtf(fabsf(x));
    *out++ = 1 / a;
    *out++ = (int)(a * 1e3);
    *out++ = rint(a * 9) + floorf(y * 9);
    *out++ = copysign(a, b);
    *out++ = !(sqrt(a) < 0.5) + 2 * isnan(sqrt(b)) + 4 * isfinite(a / (b - b));
    *out++ = fmin(sqrt(a), b);
    *out++ = hypot(a, b);
    *out++ = exp(a) + log(fabs(b));
    *out++ = rsqrt(fabs(a));
    *out++ = scalbnf(x, threadIdx.x);
    *out++ = powf(fabsf(x), y) + cbrtf(y);
    atomicAdd(total, a);
}

extern "C" __global__ void halves(const float* in, unsigned short* bits, float* back) {
    unsigned short half;
    asm("cvt.rn.f16.f32 %0, %1;" : "=h"(half) : "f"(in[threadIdx.x]));
    bits[threadIdx.x] = half;
    asm("{ .reg .f16 h; mov.b16 h, %1; cvt.f32.f16 %0, h; }" : "=f"(back[threadIdx.x]) : "h"(half));
}
