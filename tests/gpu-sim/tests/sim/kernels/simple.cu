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
