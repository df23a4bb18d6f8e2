// Blocks times blocks on the FP64 tensor cores of sm_80 and later. A warp keeps OWN_ROWS × OWN_COLUMNS
// fragments of 8 × 8 entries of Y in registers. A complex product is four real ones.
//
// With g = lane / 4 and t = lane % 4, a lane holds A[g][t], X[t][g], Y[g][2t] and Y[g][2t + 1].
#include "pipeline.cuh"

constexpr int ACROSS = TILE_COLUMNS / (8 * OWN_COLUMNS);

// y += a x, for a column of fragments.
INLINE void mma(double (&y)[OWN_ROWS][2], const double (&a)[OWN_ROWS], double x) {
    if constexpr (__CUDA_ARCH__ >= 900 && OWN_ROWS % 2 == 0) {
        UNROLL for (int i = 0; i < OWN_ROWS; i += 2) {
            asm volatile("mma.sync.aligned.m16n8k4.row.col.f64.f64.f64.f64 {%0,%1,%2,%3}, {%4,%5}, {%6}, {%0,%1,%2,%3};"
                         : "+d"(y[i][0]), "+d"(y[i][1]), "+d"(y[i + 1][0]), "+d"(y[i + 1][1])
                         : "d"(a[i]), "d"(a[i + 1]), "d"(x));
        }
    } else {
        UNROLL for (int i = 0; i < OWN_ROWS; i++) {
            asm volatile("mma.sync.aligned.m8n8k4.row.col.f64.f64.f64.f64 {%0,%1}, {%2}, {%3}, {%0,%1};"
                         : "+d"(y[i][0]), "+d"(y[i][1])
                         : "d"(a[i]), "d"(x));
        }
    }
}

struct Fragments {
    // The warp's corner in the tile, and the lane's place in a fragment.
    u32 top, left, g, t;
    double sums[PARTS][OWN_COLUMNS][OWN_ROWS][2] = {};

    INLINE Fragments(u32 member)
        : top(member / WARP / ACROSS * 8 * OWN_ROWS), left(member / WARP % ACROSS * 8 * OWN_COLUMNS),
          g(member % WARP / 4), t(member % 4) {}

    INLINE void add(const Stage &stage) {
#pragma unroll 2
        for (int k = 0; k < TILE_INNER; k += 4) {
            double a[PARTS][OWN_ROWS], x[PARTS][OWN_COLUMNS];
            UNROLL for (int part = 0; part < PARTS; part++) {
                UNROLL for (int i = 0; i < OWN_ROWS; i++) {
                    a[part][i] = stage.a[(top + 8 * i + g) * A_PITCH + part * TILE_INNER + k + t];
                }
                UNROLL for (int j = 0; j < OWN_COLUMNS; j++) {
                    x[part][j] = stage.x[(k + t) * X_PITCH + part * TILE_COLUMNS + left + 8 * j + g];
                }
            }
            UNROLL for (int p = 0; p < PARTS; p++) {
                UNROLL for (int q = 0; q < PARTS; q++) {
                    UNROLL for (int j = 0; j < OWN_COLUMNS; j++) mma(sums[p ^ q][j], a[p], p & q ? -x[q][j] : x[q][j]);
                }
            }
        }
    }

    INLINE void finish(const Product &product, Corner corner) const {
        UNROLL for (int i = 0; i < OWN_ROWS; i++) {
            UNROLL for (int part = 0; part < PARTS; part++) {
                UNROLL for (int j = 0; j < OWN_COLUMNS; j++) {
                    corner.finish<2>(product, top + 8 * i + g, part, left + 8 * j + 2 * t, sums[part][j][i]);
                }
            }
        }
    }
};

// Unless told that one block a multiprocessor will do, the assembler spills to fit in more.
extern "C" __global__ void __launch_bounds__(THREADS, 1) product_mma(const Product product) {
    run_pipeline<Fragments>(product);
}
