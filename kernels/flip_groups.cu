// Zero-forcing scores of flip groups, in float64: one block for each group and drop.
//
// doubling.py gives the mathematics. With G = H H^H, and X and Sigma those of all the group's
// flips, the block sweeps the pivots of G out of a bordered matrix that it holds in registers:
//
//     | G      X    |        | -G^-1        G^-1 X               |
//     | X^H  -Sigma |   ->   | X^H G^-1    -Sigma - X^H G^-1 X   |
//
// The top left gives the head's d. The rows below it are the head's state. Eliminating one flip's
// rows from a state gives the d and the state of the flipped tiling. Members are visited depth
// first, with their ancestors' states in shared memory.

#include "common.cuh"

#ifndef FLIPS
#define FLIPS 6  // the most in a group
#endif
#ifndef THREADS
#define THREADS 256
#endif

constexpr int WIDTH = 2 * POLARISATIONS;  // a flip's vectors: those it adds, then those it removes
constexpr int SIZE = STREAMS + WIDTH * FLIPS;

// Hermitian matrices are stored as their lower triangle, row by row. With fewer flips open, a state
// is therefore the start of one with more.
__device__ constexpr int triangle(int rows) { return rows * (rows + 1) / 2; }

// This flip's first row in the bordered matrix. A state for the lower flips ends before that row.
__device__ constexpr int first_row(int flip) { return STREAMS + WIDTH * flip; }

// A member that takes its parent's highest open flip is the parent's last child, and overwrites its
// state. Any other moves one place up the stack, where two flips fewer are open.
__device__ constexpr int stack_offset(int place) {
    int offset = 0;
    for (int open = FLIPS; open > FLIPS - 2 * place && open > 0; open -= 2)
        offset += triangle(first_row(open)) - triangle(STREAMS);
    return offset;
}

struct Shared {
    Complex stack[stack_offset(FLIPS)];
    Complex panel[WIDTH + 1][SIZE];        // a flip's rows once eliminated; or a sweep's column
    Complex factor[WIDTH][WIDTH * FLIPS];  // -conj(panel) / pivot, for the columns of vectors
    Complex corner[WIDTH][WIDTH];          // multipliers, with 1 / pivot on the diagonal
    Real d[FLIPS + 1][STREAMS];            // by a member's lowest flip, which its descendants lack
    Real peak[FLIPS + 1];                  // likewise: the largest amplification on the way to it
    Real energy[STREAMS];                  // no member's row of H has a larger squared norm
};

#ifdef SHARED_BYTES
static_assert(sizeof(Shared) <= SHARED_BYTES, "cuda_plan.py must ask for more shared memory");
#endif

// The entries of the triangle that a thread holds during the sweep.
constexpr int OWNED = (triangle(SIZE) + THREADS - 1) / THREADS;

struct Entry {
    int row, column;
};

// The entry with that number in the triangle, which is in this row or a later one.
__device__ __forceinline__ Entry find_entry(int number, int row) {
    while (triangle(row + 1) <= number) ++row;
    return {row, number - triangle(row)};
}

// What a group's bordered matrix is made from.
struct Head {
    Drop table;
    const int *tiles, *off, *pairs;
    const Real* weights;
    int rows;

    __device__ static bool is_added(int vector) { return vector % WIDTH < POLARISATIONS; }

    // X[stream, vector].
    __device__ Complex x(int stream, int vector) const {
        const int pair = vector / POLARISATIONS * 2, polarisation = vector % POLARISATIONS;
        const Complex a = table.column(pairs[pair], polarisation)[stream];
        const Complex b = table.column(pairs[pair + 1], polarisation)[stream];
        const Real of_a = weights[pair], of_b = weights[pair + 1];
        return {of_a * a.re + of_b * b.re, of_a * a.im + of_b * b.im};
    }

    // An entry of the bordered matrix, before the ports are summed into G.
    __device__ Complex border(int row, int column) const {
        if (row >= rows) return {0, 0};
        if (row < STREAMS) return {Real(row == column ? off[row] : 0), 0};
        if (column < STREAMS) return conjugate(x(column, row - STREAMS));
        return {Real(row != column ? 0 : is_added(row - STREAMS) ? -1 : 1), 0};
    }

    __device__ Real energy(int stream) const {
        Real sum = off[stream];
#pragma unroll 1
        for (int port = 0; port < PORTS; ++port) sum += abs2(table.port(tiles, port)[stream]);
#pragma unroll 1
        for (int vector = 0; vector < rows - STREAMS; ++vector)
            if (is_added(vector)) sum += abs2(x(stream, vector));
        return sum;
    }
};

// Leaves the head's state at the bottom of the stack, and its d in `d`.
//
// Each step subtracts c c^H / pivot, where c is the pivot's column. With that column zeroed and -1
// in place of the pivot in c, the same formula also gives the pivot's own row and column.
__device__ __forceinline__ void sweep(const Head& head, Shared& shared, Real* d) {
    const int thread = threadIdx.x;
    Entry entries[OWNED];  // this thread's: numbers thread, thread + THREADS, ...
    Complex own[OWNED];
#pragma unroll
    for (int k = 0; k < OWNED; ++k) {
        entries[k] = find_entry(thread + k * THREADS, k ? entries[k - 1].row : 0);
        own[k] = head.border(entries[k].row, entries[k].column);
    }
#pragma unroll 1
    for (int port = 0; port < PORTS; ++port) {
        const Complex* h = head.table.port(head.tiles, port);
#pragma unroll
        for (int k = 0; k * THREADS < triangle(STREAMS); ++k)
            if (entries[k].row < STREAMS)
                own[k] = add_product(own[k], h[entries[k].row], conjugate(h[entries[k].column]));
    }
    if (thread < STREAMS) shared.energy[thread] = head.energy(thread);

    Complex *const column = shared.panel[0], *const left = shared.panel[1];
    Complex* const right = shared.panel[2];
#pragma unroll 1
    for (int pivot = 0; pivot < STREAMS; ++pivot) {
#pragma unroll
        for (int k = 0; k < OWNED; ++k) {
            const int i = entries[k].row, j = entries[k].column;
            if (i >= head.rows || (i != pivot && j != pivot)) continue;
            column[i + j - pivot] = j == pivot ? own[k] : conjugate(own[k]);
            own[k] = {0, 0};
        }
        __syncthreads();
        if (thread < head.rows) {
            const Complex c = thread == pivot ? Complex{-1, 0} : column[thread];
            left[thread] = c * (-1 / column[pivot].re);
            right[thread] = conjugate(c);
        }
        __syncthreads();
#pragma unroll
        for (int k = 0; k < OWNED; ++k)
            if (entries[k].row < head.rows)
                own[k] = add_product(own[k], left[entries[k].row], right[entries[k].column]);
    }

#pragma unroll
    for (int k = 0; k < OWNED; ++k) {
        const int i = entries[k].row;
        if (i < STREAMS && i == entries[k].column) d[i] = -own[k].re;
        if (i >= STREAMS && i < head.rows)
            shared.stack[thread + k * THREADS - triangle(STREAMS)] = own[k];
    }
    __syncthreads();
}

// A state, addressed as the bordered matrix is.
struct State {
    Complex* start;
    __device__ Complex& operator()(int row, int column) const {
        return start[triangle(row) + column - triangle(STREAMS)];
    }
};

// L D L^H of the flip's own corner, by one thread. The vectors that it adds come first.
__device__ __forceinline__ void factor_corner(State state, int first, Shared& shared) {
    Complex c[WIDTH][WIDTH];
#pragma unroll
    for (int v = 0; v < WIDTH; ++v)
#pragma unroll
        for (int w = 0; w < WIDTH; ++w)
            if (w <= v) c[v][w] = state(first + v, first + w);
#pragma unroll
    for (int p = 0; p < WIDTH; ++p) {
        const Real reciprocal = 1 / c[p][p].re;
        shared.corner[p][p].re = reciprocal;
#pragma unroll
        for (int v = 0; v < WIDTH; ++v) {
            if (v <= p) continue;
            const Complex multiplier = shared.corner[v][p] = c[v][p] * -reciprocal;
#pragma unroll
            for (int w = 0; w < WIDTH; ++w)
                if (p < w && w <= v) c[v][w] = add_product(c[v][w], multiplier, conjugate(c[w][p]));
        }
    }
}

// Applies one flip. The new state gets the rows before `rows`, and may lie where the old one does.
__device__ __forceinline__ void apply_flip(int flip, int rows, State old_state, State state,
                                           const Real* old_d, Real* d, Shared& shared) {
    const int thread = threadIdx.x, first = first_row(flip);
    if (thread == 0) factor_corner(old_state, first, shared);
    __syncthreads();
    if (thread < rows) {
        Complex y[WIDTH];
        Real sum = thread < STREAMS ? old_d[thread] : Real(0);
#pragma unroll
        for (int v = 0; v < WIDTH; ++v) {
            y[v] = old_state(first + v, thread);
#pragma unroll
            for (int w = 0; w < WIDTH; ++w)
                if (w < v) y[v] = add_product(y[v], shared.corner[v][w], y[w]);
            shared.panel[v][thread] = y[v];
            const Real reciprocal = shared.corner[v][v].re;
            if (thread < STREAMS) sum += abs2(y[v]) * reciprocal;
            else shared.factor[v][thread - STREAMS] = conjugate(y[v]) * -reciprocal;
        }
        if (thread < STREAMS) d[thread] = sum;
    }
    __syncthreads();
    if (rows == STREAMS) return;  // half of all members or more have no descendants
#pragma unroll 1
    for (int number = triangle(STREAMS) + thread; number < triangle(rows); number += THREADS) {
        const Entry entry = find_entry(number, STREAMS);
        const int i = entry.row, j = entry.column;
        Complex sum = old_state(i, j);
#pragma unroll
        for (int v = 0; v < WIDTH; ++v)
            sum = add_product(sum, shared.factor[v][i - STREAMS], shared.panel[v][j]);
        state(i, j) = sum;
    }
    __syncthreads();
}

// Launch with THREADS threads, at least SIZE, and a block for each of the groups * drops. See
// `GroupBatch` in grouping.py for the arrays. Tilings without flips stay doubtful.
extern "C" __global__ void __launch_bounds__(THREADS, OWNED <= 8 ? 2 : 1)
score_groups(ZF_PARAMETERS, const int* __restrict__ subsets, const int* __restrict__ still_open,
             const int* __restrict__ first_member, const int* __restrict__ pairs,
             const Real* __restrict__ weights, const int* __restrict__ first_flip, int groups) {
    const int group = blockIdx.x % groups, drop = blockIdx.x / groups;
    const int flips = first_flip[group + 1] - first_flip[group];
    if (!flips) return;

    Shared& shared = *reinterpret_cast<Shared*>(dynamic_shared);
    const Head head = {Drop(columns, drop, placements),
                       indices + Index(first_member[group]) * TILES,
                       off + Index(drop) * STREAMS,
                       pairs + 4 * first_flip[group],
                       weights + 4 * first_flip[group],
                       first_row(flips)};
    sweep(head, shared, shared.d[flips]);

    // The bit above the group's flips stands for the head.
    const auto state_of = [&](int bits) {
        return State{shared.stack + stack_offset(__popc(bits & ~(bits >> 1)) - 1)};
    };
    const Scorer scorer = SCORER;
    for (int member = first_member[group]; member < first_member[group + 1]; ++member) {
        const int bits = subsets[member] | 1 << flips, parent = bits & (bits - 1);
        const int slot = __ffs(bits) - 1, parent_slot = __ffs(parent) - 1;
        const Real* const d = shared.d[slot];
        if (parent)
            apply_flip(slot, first_row(32 - __clz(still_open[member])), state_of(parent),
                       state_of(bits), shared.d[parent_slot], shared.d[slot], shared);

        // The last warp scores, while the first factors the next corner.
        if (threadIdx.x < THREADS - WARP) continue;
        const int lane = threadIdx.x % WARP;
        Real trace = 0;
        for (int row = lane; row < STREAMS; row += WARP)
            trace += amplification(d[row], shared.energy[row]);
        trace = warp_sum(trace);
        const Real earlier = parent ? shared.peak[parent_slot] : Real(0);
        const Real peak = trace < limit ? fmax(trace, earlier) : infinity();  // also for NaN
        if (lane == 0) shared.peak[slot] = peak;
        scorer.write(member, drop, peak < limit, [d](int row) { return d[row]; });
    }
}
