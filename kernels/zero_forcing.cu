// Zero-forcing scores of single tilings: those without flips, and those that are still doubtful.
//
// For each (tiling, drop) that is flagged doubtful, a kernel gathers H from the table of placement
// channels and finds d = diag((H H^H)^-1) by a stable factorisation of H itself. It clears the flag
// unless the matrix is too ill-conditioned for the arithmetic. Neighbouring tasks share a drop, and
// so share its columns in the cache.

#include "common.cuh"

// ---- A square H of up to 32 streams: one warp per matrix, one row per lane, all in registers

#ifdef BY_WARP  // only the kernel that is wanted is compiled

static_assert(STREAMS <= WARP && STREAMS == PORTS, "H must be square and fit a warp");

// The waiting lane with the largest magnitude. The bits of a positive float sort as the float
// does, so the key is: waiting (1 bit), magnitude (26 bits), lane (5 bits).
__device__ __forceinline__ int choose_pivot(Real magnitude, bool waiting, int lane) {
    const unsigned bits = __float_as_uint(float(magnitude)) & ~(WARP - 1u);
    return warp_max(waiting ? 0x80000000u | bits | lane : 0u) % WARP;
}

// Gauss-Jordan inversion in place, with partial pivoting. Rows are never swapped: the lane that is
// the pivot at step k ends with row k of the inverse, and its own stream's beam is column k.
//
// Each step also moves every row one place to the left. The pivot column is then always row[0],
// so all indices are constants and the row stays in registers without unrolling the steps.
//
// Returns this lane's step. `growth` is raised to the largest squared pivot.
__device__ __forceinline__ int invert(Complex (&row)[STREAMS], int lane, Real& growth) {
    int own_step = -1;
    Complex own_scale = {0, 0};
#pragma unroll 1
    for (int step = 0; step < STREAMS; ++step) {
        const int source = choose_pivot(abs2(row[0]), lane < STREAMS && own_step < 0, lane);
        const Complex pivot = from_lane(row[0], source);
        const Complex reciprocal = conjugate(pivot) * (1 / abs2(pivot));
        growth = fmax(growth, abs2(pivot));

        // row -= (row[0] / pivot) * pivot row. The pivot row's own division waits until the end.
        const bool is_pivot = lane == source;
        const Complex factor = is_pivot ? Complex{0, 0} : row[0] * reciprocal * Real(-1);
#pragma unroll
        for (int j = 1; j < STREAMS; ++j)
            row[j - 1] = add_product(row[j], factor, from_lane(row[j], source));
        row[STREAMS - 1] = is_pivot ? Complex{1, 0} : factor;
        if (is_pivot) own_step = step, own_scale = reciprocal;
    }
#pragma unroll
    for (int j = 0; j < STREAMS; ++j) row[j] = row[j] * own_scale;
    return own_step;
}

// Lane k receives the squared norm of column k. In each round a lane hands half of its columns to
// a partner and adds up the other half, which takes 31 shuffles instead of 5 for every column.
__device__ __forceinline__ Real column_energy(const Complex (&row)[STREAMS], int lane) {
    Real part[WARP];
#pragma unroll
    for (int j = 0; j < WARP; ++j) part[j] = j < STREAMS ? abs2(row[j % STREAMS]) : Real(0);
#pragma unroll
    for (int round = 1; round <= 5; ++round) {
        const int span = WARP >> round;
        const bool upper = lane & span;
#pragma unroll
        for (int j = 0; j < WARP / 2; ++j) {
            if (j >= span) continue;
            const Real low = part[j], high = part[j + span];
            part[j] = (upper ? high : low) + __shfl_xor_sync(ALL_LANES, upper ? low : high, span);
        }
    }
    return part[0];
}

// Launch with whole warps, one for each of the tilings * drops matrices. A drop with a stream
// that is switched off stays doubtful.
extern "C" __global__ void __launch_bounds__(128) score_by_warp(ZF_PARAMETERS) {
    const int lane = threadIdx.x % WARP;
    const Index number = (Index(blockIdx.x) * blockDim.x + threadIdx.x) / WARP;
    if (number >= Index(tilings) * drops) return;
    const int tiling = number % tilings, drop = number / tilings;
    if (!doubtful[Index(tiling) * drops + drop]) return;

    const Drop table(columns, drop, placements);
    Complex row[STREAMS];
    Real energy = 0;
#pragma unroll
    for (int j = 0; j < STREAMS; ++j) {
        const Complex* column = table.port(indices + Index(tiling) * TILES, j);
        row[j] = lane < STREAMS ? column[lane] : Complex{0, 0};
        energy += abs2(row[j]);
    }
    const Real scale = energy > 0 ? 1 / sqrt(energy) : Real(0);
#pragma unroll
    for (int j = 0; j < STREAMS; ++j) row[j] = row[j] * scale;

    Real growth = 1;
    const int step = invert(row, lane, growth);
    const Real of_unit_row = __shfl_sync(ALL_LANES, column_energy(row, lane), step < 0 ? 0 : step);
    const Real d = of_unit_row * scale * scale;
    const Real trace = warp_sum(lane < STREAMS ? amplification(d, energy) : Real(0));
    const Scorer scorer = SCORER;
    scorer.write(tiling, drop, trace * growth < limit, [d](int) { return d; });  // false for NaN
}

#else

// ---- Any H with at least as many ports as streams: one block per matrix, one row per thread

// Stored by columns, so that the threads of a warp touch neighbouring addresses.
struct Matrix {
    Complex* data;
    __device__ Complex& operator()(int row, int column) const {
        return data[column * STREAMS + row];
    }
};

// Step k of H = L Q by Householder reflections, for one row i >= k. With x the part of row k from
// column k on, the reflection about v = x + phase(x_k) |x| e_k leaves only x_k = -phase(x_k) |x|.
// Column k is then turned so that L[k, k] = |x|, which is returned. Row k itself is only read.
__device__ __forceinline__ Real reflect(Matrix h, int k, int i) {
    Real energy = 0;
    Complex dot = {0, 0};
    for (int j = k; j < PORTS; ++j) {
        energy += abs2(h(k, j));
        dot = add_product(dot, h(i, j), conjugate(h(k, j)));
    }
    const Real norm = sqrt(energy);
    if (i == k) return norm;

    const Real head = sqrt(abs2(h(k, k)));
    const bool has_phase = head > Real(1e-15);  // below that, its square may have underflowed
    const Complex phase = has_phase ? h(k, k) * (1 / head) : Complex{1, 0};
    // row -= 2 (row . conj v) / |v|^2 * v, where |v|^2 = 2 |x| (|x| + |x_k|)
    const Complex along = add_product(dot, h(i, k), conjugate(phase) * norm);
    const Complex factor = along * (-1 / (norm * (norm + head)));
    for (int j = k + 1; j < PORTS; ++j) h(i, j) = add_product(h(i, j), factor, h(k, j));
    h(i, k) = dot * (1 / norm);  // the part of the row along x
    return norm;
}

// d[j] = |x|^2 where L x = e_j. The entries x_i below the first are kept in h(j, i), which lies
// above the diagonal and is free by now.
__device__ __forceinline__ Real inverse_column_energy(Matrix h, const Real* diagonal, int j) {
    const Real first = 1 / diagonal[j];
    Real energy = first * first;
    for (int i = j + 1; i < STREAMS; ++i) {
        Complex sum = h(i, j) * first;
        for (int m = j + 1; m < i; ++m) sum = add_product(sum, h(i, m), h(j, m));
        h(j, i) = sum * (-1 / diagonal[i]);
        energy += abs2(h(j, i));
    }
    return energy;
}

constexpr int STREAMS_PER_LANE = (STREAMS + WARP - 1) / WARP;

// Launch with 32 * STREAMS_PER_LANE threads and any number of blocks, which share out the matrices.
// H needs STREAMS * PORTS entries per block: in `workspace`, or if that is null in dynamic shared
// memory.
extern "C" __global__ void __launch_bounds__(WARP * STREAMS_PER_LANE)
score_by_block(ZF_PARAMETERS, Complex* workspace) {
    __shared__ Real diagonal[STREAMS], row_energy[STREAMS], beam_energy[STREAMS];
    const Matrix h = {workspace ? workspace + Index(blockIdx.x) * STREAMS * PORTS : dynamic_shared};
    const Scorer scorer = SCORER;
    const int i = threadIdx.x;

    for (Index number = blockIdx.x; number < Index(tilings) * drops; number += gridDim.x) {
        const int tiling = number % tilings, drop = number / tilings;
        if (!doubtful[Index(tiling) * drops + drop]) continue;

        const Drop table(columns, drop, placements);
        const int* is_off = off + Index(drop) * STREAMS;
        if (i < STREAMS) {
            Real energy = is_off[i];
            for (int j = 0; j < PORTS; ++j) {
                h(i, j) = table.port(indices + Index(tiling) * TILES, j)[i];
                energy += abs2(h(i, j));
            }
            const Real scale = energy > 0 ? 1 / sqrt(energy) : Real(0);
            for (int j = 0; j < PORTS; ++j) h(i, j) = h(i, j) * scale;
            row_energy[i] = energy;
        }
        __syncthreads();
        for (int k = 0; k < STREAMS; ++k) {  // the rows that are off come last, and stay zero
            if (k <= i && i < STREAMS) diagonal[i] = is_off[k] ? Real(1) : reflect(h, k, i);
            __syncthreads();
        }
        if (i < STREAMS) beam_energy[i] = inverse_column_energy(h, diagonal, i) / row_energy[i];
        __syncthreads();

        if (i < WARP) {
            Real trace = 0;
            for (int row = i; row < STREAMS; row += WARP)
                trace += amplification(beam_energy[row], row_energy[row]);
            const Real* d = beam_energy;
            scorer.write(tiling, drop, warp_sum(trace) < limit, [d](int row) { return d[row]; });
        }
        __syncthreads();
    }
}

#endif
