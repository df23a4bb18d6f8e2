// Streams a task's pairs through shared memory, for the kernels that multiply blocks by blocks.
//
// TILE_ROWS, TILE_COLUMNS   the part of a result block that a team keeps in registers across all pairs
// TILE_INNER                how much of a pair is staged at a time
// TEAM, THREADS             threads in a team and in a thread block; small teams share a thread block
// A_PITCH, X_PITCH          from row to row in shared memory, padded against bank conflicts
// A_VECTOR, X_VECTOR        numbers that one access to global memory may move
//
// There are two buffers, so the next stage loads while this one is multiplied, at one barrier a stage.
#pragma once
#include "product.cuh"

// Moves LINES rows of LENGTH entries out of a block of ALL_LINES × ALL_LENGTH, with zeros beyond its edges.
template <class Stored, int LINES, int LENGTH, int ALL_LINES, int ALL_LENGTH, int PITCH, int VECTOR>
struct Mover {
    static constexpr int ACROSS = LENGTH / VECTOR, PACKS = LINES * PARTS * ACROSS;
    static constexpr int EACH = pieces(PACKS, TEAM), BYTES = VECTOR * sizeof(Stored);
    // cp.async bypasses the registers, but cannot convert.
    static constexpr bool ASYNCHRONOUS = __CUDA_ARCH__ >= 800 && sizeof(Stored) == sizeof(Real);

    Pack<Stored, VECTOR> held[EACH];

    static INLINE u32 in_tile(u32 pack) {
        u32 strip = pack / ACROSS;
        return strip / PARTS * PITCH + strip % PARTS * LENGTH + pack % ACROSS * VECTOR;
    }

    static INLINE u64 in_block(u32 pack) { return u64(pack / ACROSS) * ALL_LENGTH + pack % ACROSS * VECTOR; }

    // If a team moves whole rows at a turn, a thread's addresses differ by constants, which cost nothing.
    static constexpr bool EVEN = TEAM % (ACROSS * PARTS) == 0;

    static INLINE Real *place(Real *tile, u32 member, int turn) {
        return EVEN ? tile + in_tile(member) + in_tile(turn * TEAM) : tile + in_tile(member + turn * TEAM);
    }

    INLINE void start(Real *tile, const Stored *block, u32 first_line, u32 first_entry, u32 member) {
        const Stored *corner = block + u64(first_line) * PARTS * ALL_LENGTH + first_entry;
        UNROLL for (int turn = 0; turn < EACH; turn++) {
            u32 pack = member + turn * TEAM;
            if (PACKS % TEAM != 0 && pack >= PACKS) break;
            bool inside = (ALL_LINES % LINES == 0 || first_line + pack / ACROSS / PARTS < ALL_LINES) &&
                          (ALL_LENGTH % LENGTH == 0 || first_entry + pack % ACROSS * VECTOR < ALL_LENGTH);
            const Stored *from = EVEN ? corner + in_block(member) + in_block(turn * TEAM) : corner + in_block(pack);
            if constexpr (!ASYNCHRONOUS) {
                held[turn] = {};
                if (inside) held[turn] = load<VECTOR>(from);
            } else {
                u32 to = __cvta_generic_to_shared(place(tile, member, turn)), bytes_read = inside ? BYTES : 0;
                u64 source = __cvta_generic_to_global(inside ? from : block);
                if constexpr (BYTES == 16) {
                    asm volatile("cp.async.cg.shared.global [%0], [%1], 16, %2;" ::"r"(to), "l"(source), "r"(bytes_read)
                                 : "memory");
                } else {
                    asm volatile("cp.async.ca.shared.global [%0], [%1], %2, %3;" ::"r"(to), "l"(source), "n"(BYTES),
                                 "r"(bytes_read)
                                 : "memory");
                }
            }
        }
    }

    INLINE void complete(Real *tile, u32 member) {
        if constexpr (ASYNCHRONOUS) {
            asm volatile("cp.async.wait_all;" ::: "memory");
        } else {
            UNROLL for (int turn = 0; turn < EACH; turn++) {
                if (PACKS % TEAM != 0 && member + turn * TEAM >= PACKS) break;
                Pack<Real, VECTOR> converted;
                UNROLL for (int v = 0; v < VECTOR; v++) converted.at[v] = held[turn].at[v];
                store(place(tile, member, turn), converted);
            }
        }
    }
};

struct alignas(16) Stage {
    Real a[TILE_ROWS * A_PITCH], x[TILE_INNER * X_PITCH];
};

// Where a team's tile lies in Y.
struct Corner {
    u32 block, row, column;

    // Writes COUNT neighbours, as far as they lie in the block.
    template <int COUNT> INLINE void finish(const Product &product, u32 i, int part, u32 j, const Real *sums) const {
        constexpr int VECTOR = least(COUNT, X_VECTOR);
        UNROLL for (int v = 0; v < COUNT; v += VECTOR) {
            bool inside = (ROWS % TILE_ROWS == 0 || row + i < ROWS) &&
                          (COLUMNS % TILE_COLUMNS == 0 || column + j + v < COLUMNS);
            if (inside) product.finish<VECTOR>(block, row + i, part, column + j + v, sums + v);
        }
    }
};

// `Sums` is one thread's share of a tile, with `add(stage)` and `finish(product, corner)`.
template <class Sums> INLINE void run_pipeline(const Product &product) {
    constexpr int TEAMS = THREADS / TEAM, ACROSS = pieces(COLUMNS, TILE_COLUMNS);
    constexpr int TILES = pieces(ROWS, TILE_ROWS) * ACROSS;
    __shared__ Stage all_stages[TEAMS][2];

    u32 team = TEAMS > 1 ? threadIdx.x / TEAM : 0, member = threadIdx.x % TEAM;
    u64 item = u64(blockIdx.x) * TEAMS + team;
    if (item / TILES >= product.tasks.count) return;
    u32 task = product.tasks[item / TILES], tile = item % TILES;
    u32 row = tile / ACROSS * TILE_ROWS, column = tile % ACROSS * TILE_COLUMNS;
    Stage *stages = all_stages[team];

    Mover<Entry, TILE_ROWS, TILE_INNER, ROWS, INNER, A_PITCH, A_VECTOR> a_mover;
    Mover<Value, TILE_INNER, TILE_COLUMNS, INNER, COLUMNS, X_PITCH, X_VECTOR> x_mover;
    Sums sums(member);

    u32 pair = product.starts[task], end = product.starts[task + 1], k = 0, a_block = 0, x_block = 0;
    if (pair < end) a_block = product.a_block(pair), x_block = product.x_blocks[pair];
    bool staged = false;
#pragma unroll 1
    for (u32 next = 0;; next ^= 1) {
        bool more = pair < end;
        if (more) {
            a_mover.start(stages[next].a, product.a_values(a_block), row, k, member);
            x_mover.start(stages[next].x, product.x_values(x_block), k, column, member);
            k = k + TILE_INNER < INNER ? k + TILE_INNER : 0;
            // The next pair's indices arrive during the arithmetic, too.
            if (k == 0 && ++pair < end) a_block = product.a_block(pair), x_block = product.x_blocks[pair];
        }
        if (staged) sums.add(stages[next ^ 1]);
        if (!more) break;
        a_mover.complete(stages[next].a, member);
        x_mover.complete(stages[next].x, member);
        meet<TEAM>();
        staged = true;
    }
    sums.finish(product, Corner{product.result(task), row, column});
}
