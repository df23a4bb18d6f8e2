// Kernels of the kinds that a solver launches.
struct alignas(16) Complex { double re, im; };

__device__ void copy_async(void* to, const void* from) {
#if __CUDA_ARCH__ >= 800
    unsigned address = (unsigned)__cvta_generic_to_shared(to);
    asm volatile("cp.async.cg.shared.global [%0], [%1], 16;" ::"r"(address), "l"(from) : "memory");
#else
    *(Complex*)to = *(const Complex*)from;
#endif
}

// Waits for all copies but those started since the last call.
__device__ void await_older_copies() {
#if __CUDA_ARCH__ >= 800
    asm volatile("cp.async.commit_group;\n cp.async.wait_group 1;" ::: "memory");
#endif
    __syncthreads();
}

__device__ void mma(double (&c)[2], double a, double b) {
#if __CUDA_ARCH__ >= 800
    asm volatile("mma.sync.aligned.m8n8k4.row.col.f64.f64.f64.f64 {%0,%1}, {%2}, {%3}, {%0,%1};"
                 : "+d"(c[0]), "+d"(c[1]) : "d"(a), "d"(b));
#endif
}

// Each block of 128 threads sums the products of `pairs` pairs of row-major 16 x 16 matrices.
extern "C" __global__ void block_product(const Complex* a, const Complex* b, Complex* c, int pairs) {
    extern __shared__ Complex tiles[];
    int t = threadIdx.x, lane = t % 32;
    int row = t / 64 * 8 + lane / 4, left = t / 32 % 2 * 8, column = left + lane % 4 * 2;
    auto stage = [&](int p) {
        size_t first = ((size_t)blockIdx.x * pairs + p) * 256;
        for (int i = t; i < 256 && p < pairs; i += 128) {
            copy_async(&tiles[p % 2 * 512 + i], a + first + i);
            copy_async(&tiles[p % 2 * 512 + 256 + i], b + first + i);
        }
        await_older_copies();
    };
    double re[2] = {}, im[2] = {};
    stage(0);
    for (int p = 0; p < pairs; ++p) {
        stage(p + 1);
        const Complex *x = tiles + p % 2 * 512, *y = x + 256;
#if __CUDA_ARCH__ >= 800
        for (int k = lane % 4, step = 0; step < 4; k += 4, ++step) {
            Complex u = x[row * 16 + k], v = y[k * 16 + left + lane / 4];
            mma(re, u.re, v.re), mma(re, -u.im, v.im), mma(im, u.re, v.im), mma(im, u.im, v.re);
        }
#else
        for (int k = 0; k < 16; ++k)
            for (int j = 0; j < 2; ++j) {
                Complex u = x[row * 16 + k], v = y[k * 16 + column + j];
                re[j] = fma(u.re, v.re, fma(-u.im, v.im, re[j]));
                im[j] = fma(u.re, v.im, fma(u.im, v.re, im[j]));
            }
#endif
        __syncthreads();
    }
    for (int j = 0; j < 2; ++j) c[blockIdx.x * 256 + row * 16 + column + j] = {re[j], im[j]};
}

// One warp multiplies a 16 x 8 by an 8 x 8 matrix, both row-major.
extern "C" __global__ void wide_mma(const double* a, const double* b, double* c) {
#if __CUDA_ARCH__ >= 900
    int g = threadIdx.x / 4, t = threadIdx.x % 4;
    double* top = c + g * 8 + 2 * t;
    asm("mma.sync.aligned.m16n8k8.row.col.f64.f64.f64.f64 {%0,%1,%2,%3}, {%4,%5,%6,%7}, {%8,%9}, {%10,%10,%10,%10};"
        : "=d"(top[0]), "=d"(top[1]), "=d"(top[64]), "=d"(top[65])
        : "d"(a[g * 8 + t]), "d"(a[g * 8 + 64 + t]), "d"(a[g * 8 + t + 4]), "d"(a[g * 8 + 68 + t]),
          "d"(b[t * 8 + g]), "d"(b[t * 8 + 32 + g]), "d"(0.0));
#endif
}

// Eight lanes share a row, so that the lanes of a warp loop for different lengths.
extern "C" __global__ void csr_product(int rows, const int* __restrict__ starts, const int* __restrict__ columns,
                                       const float* __restrict__ values, const float* __restrict__ x, float* y) {
    int thread = blockIdx.x * blockDim.x + threadIdx.x, row = thread / 8;
    if (row >= rows) return;
    float sum = 0;
    for (int i = starts[row] + thread % 8; i < starts[row + 1]; i += 8) sum += values[i] * x[columns[i]];
    for (int step = 4; step; step /= 2) sum += __shfl_down_sync(0xffu << (threadIdx.x & 24), sum, step, 8);
    if (thread % 8 == 0) y[row] = sum;
}

struct Combination { int terms; const double* vectors[250]; double weights[250]; };

// The norm of a linear combination; the block that finishes last adds the partial sums in order.
extern "C" __global__ void combined_norm(Combination c, long long n, double* partial, unsigned* finished, double* norm) {
    __shared__ double warps[32];
    __shared__ bool last;
    double sum = 0;
    for (long long i = blockIdx.x * blockDim.x + threadIdx.x; i < n; i += gridDim.x * blockDim.x) {
        double value = 0;
        for (int k = 0; k < c.terms; ++k) value += c.weights[k] * c.vectors[k][i];
        sum += value * value;
    }
    for (int step = 16; step; step /= 2) sum += __shfl_xor_sync(~0u, sum, step);
    if (threadIdx.x % 32 == 0) warps[threadIdx.x / 32] = sum;
    __syncthreads();
    if (threadIdx.x == 0) {
        for (int w = 1; w < blockDim.x / 32; ++w) sum += warps[w];
        partial[blockIdx.x] = sum;
        __threadfence();
        last = atomicInc(finished, gridDim.x - 1) == gridDim.x - 1;
    }
    __syncthreads();
    if (last && threadIdx.x == 1) {
        sum = 0;
        for (int b = 0; b < gridDim.x; ++b) sum += ((volatile double*)partial)[b];
        *norm = sqrt(sum);
    }
}

// Gauss-Jordan with partial pivoting; lane j of one warp owns column j of [A I].
extern "C" __global__ void invert(const double* a, double* inverse, int n) {
    __shared__ double m[16][33];
    int j = threadIdx.x;
    for (int i = 0; i < n; ++i) m[i][j] = j < n ? a[i * n + j] : j - n == i;
    for (int k = 0; k < n; ++k) {
        __syncwarp();
        double size = j >= k && j < n ? fabs(m[j][k]) : -1, largest = size, factors[16];
        for (int step = 16; step; step /= 2) largest = fmax(largest, __shfl_xor_sync(~0u, largest, step));
        int pivot = __ffs(__ballot_sync(~0u, size == largest)) - 1;
        for (int i = 0; i < n; ++i) factors[i] = m[i == k ? pivot : i == pivot ? k : i][k];
        __syncwarp();
        double scaled = m[pivot][j] / factors[k];
        m[pivot][j] = m[k][j];
        for (int i = 0; i < n; ++i) m[i][j] = i == k ? scaled : m[i][j] - factors[i] * scaled;
    }
    if (j >= n && j < 2 * n)
        for (int i = 0; i < n; ++i) inverse[i * n + j - n] = m[i][j];
}
