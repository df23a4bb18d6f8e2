// Nothing but FMAs, to measure the peak rate: CHAINS × STEPS of them a thread and round.
//
// X_BYTES are those of a number, and THREADS make a thread block.
#include "common.cuh"

using Real = Float<X_BYTES>;

// The compiler cannot know that `unused` is null, and so has to keep the arithmetic.
extern "C" __global__ void __launch_bounds__(THREADS) burn(Real *unused, const double factor, const u64 rounds) {
    Real values[CHAINS], sum = 0;
    UNROLL for (int chain = 0; chain < CHAINS; chain++) values[chain] = threadIdx.x + chain;
#pragma unroll 1
    for (u64 round = 0; round < rounds; round++) {
        UNROLL for (int step = 0; step < STEPS; step++) {
            UNROLL for (int chain = 0; chain < CHAINS; chain++) values[chain] = fma(values[chain], Real(factor), Real(1));
        }
    }
    UNROLL for (int chain = 0; chain < CHAINS; chain++) sum += values[chain];
    if (sum < 0 && unused) *unused = sum;
}
