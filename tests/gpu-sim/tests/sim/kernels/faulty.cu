// Each kernel breaks one rule. It runs with 64 threads, `data` of 64 zeros and `fresh` of 64 unwritten ints.
#define KERNEL(name) extern "C" __global__ void name(int* data, int* fresh)
#define t threadIdx.x
__shared__ int tile[64], neighbour[64];

KERNEL(global_overrun) { data[t + 1] = 1; }
KERNEL(global_underrun) { fresh[t] = data[(int)t - 1]; }
KERNEL(global_misaligned) { fresh[t] = ((int2*)(data + 1))->y * ((int2*)(data + 1))->x; }
KERNEL(global_unwritten) { fresh[t / 2 * 2] = 1; __syncthreads(); data[t] = fresh[t]; }
KERNEL(shared_overrun) { neighbour[t] = t; tile[t + 1] = t; __syncthreads(); data[t] = tile[t] + neighbour[t / 2]; }
KERNEL(dynamic_overrun) { extern __shared__ int dynamic[]; dynamic[t] = t; }
KERNEL(shared_unwritten) { if (blockIdx.x == 0) tile[t] = t; __syncthreads(); data[t] = tile[t ^ 1]; }
KERNEL(local_overrun) { int own[8]; for (int i = 0; i < 8; ++i) own[i] = data[i]; fresh[t] = own[t]; }
KERNEL(local_unwritten) { int own[64]; own[t] = data[t]; fresh[t] = own[data[t]]; }

KERNEL(read_after_write) { tile[t] = t; data[t] = tile[t % 32]; }
KERNEL(write_after_read) { tile[t] = t; __syncthreads(); data[t] = tile[t | 32]; if (t >= 32) tile[t] = 0; }
KERNEL(write_after_write) { tile[t % 32] = t; __syncthreads(); data[t] = tile[0]; }
KERNEL(race_within_warp) { tile[t] = t; data[t] = tile[t ^ 1]; }
KERNEL(race_between_half_warps) { tile[t] = t; __syncwarp(0xffffu << (t & 16)); data[t] = tile[t ^ 16]; }
KERNEL(read_after_atomic) { tile[t] = 0; __syncthreads(); atomicAdd(tile, 1); if (t == 63) *data = *tile; }

KERNEL(barrier_skipped) { if (t < 40) __syncthreads(); data[t] = 1; }
KERNEL(barriers_differ) { if (t < 32) asm volatile("bar.sync 0; // one"); else asm volatile("bar.sync 0; // other"); }
KERNEL(shuffle_skipped) { if (t < 8) data[t] = __shfl_xor_sync(~0u, t, 1); __syncthreads(); }
KERNEL(outside_own_mask) { data[t] = __shfl_xor_sync(0xffff, t, 1); }
KERNEL(endless) { while (!*(volatile int*)data) {} }
KERNEL(trapping) { if (t == 9) __trap(); }

__device__ void start_copy(int* data) {
    unsigned address = (unsigned)__cvta_generic_to_shared(tile + t);
    asm volatile("cp.async.ca.shared.global [%0], [%1], 4;\n cp.async.commit_group;" ::"r"(address), "l"(data + t) : "memory");
}
KERNEL(copy_not_awaited) { start_copy(data); asm volatile("cp.async.wait_group 1;" ::: "memory"); __syncthreads(); fresh[t] = tile[t]; }
KERNEL(copy_without_barrier) { start_copy(data); asm volatile("cp.async.wait_all;" ::: "memory"); fresh[t] = tile[t ^ 1]; }
KERNEL(partial_mma) {
    double c0 = 0, c1 = 0;
    if (t < 16) asm volatile("mma.sync.aligned.m8n8k4.row.col.f64.f64.f64.f64 {%0,%1}, {%2}, {%2}, {%0,%1};" : "+d"(c0), "+d"(c1) : "d"(1.0));
}
