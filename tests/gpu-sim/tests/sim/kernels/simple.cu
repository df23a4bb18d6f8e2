// Small correct kernels, for tests of the driver, the counters and divergence.
extern "C" __global__ void __launch_bounds__(256) gather(const float* from, float* to, int stride) {
    to[threadIdx.x] = 2 * from[threadIdx.x * stride];
}

extern "C" __global__ void banks(double* out, int stride) {
    extern __shared__ double column[];
    column[threadIdx.x * stride] = threadIdx.x;
    __syncthreads();
    out[threadIdx.x] = column[threadIdx.x / 2 * stride];
}

// Lanes loop for different lengths through nested branches, and must all be back for the last line.
extern "C" __global__ void collatz(unsigned* steps, unsigned* active) {
    for (unsigned n = threadIdx.x + 1; n != 1; ++steps[threadIdx.x])
        if (n % 2) n = 3 * n + 1, atomicAdd(active + 32, 1);
        else n /= 2;
    active[threadIdx.x] = __activemask();
}

// Neighbours exchange bytes through a generic pointer, meeting at different warp barriers.
__device__ int calls;
extern "C" __global__ void exchange(unsigned char* out, int use_shared) {
    __shared__ unsigned char bytes[32];
    unsigned char* slots = use_shared ? bytes : out + 32;
    slots[threadIdx.x] = threadIdx.x + atomicAdd(&calls, 1) / 32;
    if (threadIdx.x % 2) asm volatile("bar.warp.sync -1; // odd" ::: "memory");
    else asm volatile("bar.warp.sync -1; // even" ::: "memory");
    out[threadIdx.x] = slots[threadIdx.x ^ 1];
}

// Each thread's FMAs wait for each other. One warp works before the barrier, and another after it.
extern "C" __global__ void chains(double* out, int length) {
    double x = threadIdx.x;
    for (int turn = 0; turn < 2; turn++) {
        for (int step = 0; threadIdx.x / 32 == turn && step < length; step++) x = fma(x, 0.5, 1.0);
        __syncthreads();
    }
    out[blockIdx.x * blockDim.x + threadIdx.x] = x;
}

// A race on global memory: the warp that runs last wins.
extern "C" __global__ void last_writer(unsigned* out) {
    if (threadIdx.x % 32 == 0) *out = blockIdx.x * blockDim.x + threadIdx.x;
}
