// Blocks times blocks with FMAs. A thread keeps OWN_ROWS × OWN_COLUMNS entries of Y in registers.
#include "pipeline.cuh"

constexpr int DOWN = TILE_ROWS / OWN_ROWS, ACROSS = TILE_COLUMNS / OWN_COLUMNS;
// Shared memory is read up to 16 bytes at a time: along k in A, and along a row in X.
constexpr int DEPTH = least(16 / SUM_BYTES, TILE_INNER & -TILE_INNER);
constexpr int RUN = least(16 / SUM_BYTES, OWN_COLUMNS);

// Neighbouring threads take neighbouring rows and runs of columns, which lie in different banks.
struct RegisterTile {
    u32 down, across;
    Real sums[OWN_ROWS][OWN_COLUMNS][PARTS] = {};

    INLINE RegisterTile(u32 member) : down(member / ACROSS), across(member % ACROSS) {}

    // A team is rounded up, and the threads left over only move data.
    INLINE bool is_spare() const { return DOWN * ACROSS < TEAM && down >= DOWN; }
    INLINE u32 row(int i) const { return down + i * DOWN; }
    INLINE u32 column(int j) const { return across * RUN + j * ACROSS; }

    INLINE void add(const Stage &stage) {
        if (is_spare()) return;
#pragma unroll 2
        for (int first = 0; first < TILE_INNER; first += DEPTH) {
            Real a[DEPTH][OWN_ROWS][PARTS];
            UNROLL for (int i = 0; i < OWN_ROWS; i++) {
                UNROLL for (int part = 0; part < PARTS; part++) {
                    auto pack = load<DEPTH>(stage.a + row(i) * A_PITCH + part * TILE_INNER + first);
                    UNROLL for (int k = 0; k < DEPTH; k++) a[k][i][part] = pack.at[k];
                }
            }
            UNROLL for (int k = 0; k < DEPTH; k++) add_outer_product(a[k], stage.x + (first + k) * X_PITCH);
        }
    }

    INLINE void add_outer_product(const Real (&a)[OWN_ROWS][PARTS], const Real *x_row) {
        Real x[OWN_COLUMNS][PARTS];
        UNROLL for (int j = 0; j < OWN_COLUMNS; j += RUN) {
            UNROLL for (int part = 0; part < PARTS; part++) {
                auto pack = load<RUN>(x_row + part * TILE_COLUMNS + column(j));
                UNROLL for (int v = 0; v < RUN; v++) x[j + v][part] = pack.at[v];
            }
        }
        UNROLL for (int i = 0; i < OWN_ROWS; i++) {
            UNROLL for (int j = 0; j < OWN_COLUMNS; j++) multiply_add(sums[i][j], a[i], x[j]);
        }
    }

    INLINE void finish(const Product &product, Corner corner) const {
        if (is_spare()) return;
        UNROLL for (int i = 0; i < OWN_ROWS; i++) {
            UNROLL for (int j = 0; j < OWN_COLUMNS; j += RUN) {
                UNROLL for (int part = 0; part < PARTS; part++) {
                    Real run[RUN];
                    UNROLL for (int v = 0; v < RUN; v++) run[v] = sums[i][j + v][part];
                    corner.finish<RUN>(product, row(i), part, column(j), run);
                }
            }
        }
    }
};

extern "C" __global__ void __launch_bounds__(THREADS) product_tiled(const Product product) {
    run_pipeline<RegisterTile>(product);
}
