// Zero-forcing scores of a batch of tilings on every drop.
//
// For each (tiling, drop) the kernel gathers H from the table of placement channels, finds
// d = diag((H H^H)^-1) by a stable factorisation of H itself, and writes the sum rate and the
// lowest level, where level = ln(desired power / noise) = log_snr - ln d. A matrix that is too
// ill-conditioned for the arithmetic is marked doubtful instead (see conditioning.py).
//
// The sizes are compile-time constants; cuda_plan.py defines them. The file needs no headers.

#ifndef STREAMS
#define STREAMS 32  // rows of H
#endif
#ifndef TILES
#define TILES 16
#endif
#ifndef POLARISATIONS
#define POLARISATIONS 2  // columns of H per tile
#endif
#ifndef REAL
#define REAL float  // the arithmetic
#endif
#ifndef STORED
#define STORED REAL  // the results, which a float64 second pass writes over float32 ones
#endif
#ifndef MIN_ROW_ENERGY
#define MIN_ROW_ENERGY 1e-12
#endif

typedef REAL Real;
typedef STORED Stored;
typedef long long Index;

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;
constexpr int PORTS = TILES * POLARISATIONS;

// ---- Complex numbers

struct alignas(2 * sizeof(Real)) Complex {
    Real re, im;
};

__device__ __forceinline__ Real abs2(Complex a) { return a.re * a.re + a.im * a.im; }
__device__ __forceinline__ Complex conjugate(Complex a) { return {a.re, -a.im}; }
__device__ __forceinline__ Complex operator*(Complex a, Real s) { return {a.re * s, a.im * s}; }

__device__ __forceinline__ Complex operator*(Complex a, Complex b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

// c + a b, as four fused multiply-adds.
__device__ __forceinline__ Complex add_product(Complex c, Complex a, Complex b) {
    return {c.re + a.re * b.re - a.im * b.im, c.im + a.re * b.im + a.im * b.re};
}

// ---- Operations across the lanes of a warp

__device__ __forceinline__ Complex from_lane(Complex value, int lane) {
    return {__shfl_sync(ALL_LANES, value.re, lane), __shfl_sync(ALL_LANES, value.im, lane)};
}

__device__ __forceinline__ Real warp_sum(Real value) {
    for (int span = WARP / 2; span; span /= 2) value += __shfl_xor_sync(ALL_LANES, value, span);
    return value;
}

template <typename T>
__device__ __forceinline__ T warp_max(T value) {
    for (int span = WARP / 2; span; span /= 2) {
        const T other = __shfl_xor_sync(ALL_LANES, value, span);
        value = other > value ? other : value;
    }
    return value;
}

// ---- Input and output

// Both kernels take these, in this order. The arrays are C-contiguous.
#define KERNEL_PARAMETERS                                                                         \
    const Complex* __restrict__ columns, /* (drop, placement, polarisation, stream) */            \
    const Real* __restrict__ log_snr,    /* (drop, stream) */                                     \
    const int* __restrict__ indices,     /* (tiling, tile), into the placements */                \
    Stored* __restrict__ sum_rate,       /* (tiling, drop) */                                     \
    Stored* __restrict__ lowest_level,   /* (tiling, drop) */                                     \
    bool* doubtful,                      /* (tiling, drop) */                                     \
    Stored* __restrict__ levels,         /* (tiling, drop, stream), or null */                    \
    Complex* workspace,                  /* (block, port, stream), or null for shared memory */   \
    int tilings, int drops, int placements,                                                       \
    int only_doubtful,                   /* whether this is the second pass */                    \
    Real limit                           /* on the amplification */

// One tiling on one drop. Neighbouring tasks share a drop, and so share its columns in the cache.
struct Task {
    int tiling, drop;
    Index result;

    __device__ Task(Index number, int tilings, int drops)
        : tiling(number % tilings), drop(number / tilings), result(Index(tiling) * drops + drop) {}

    // H[stream, port]. Consecutive streams lie side by side, so a warp's reads coalesce.
    __device__ Complex entry(const Complex* columns, const int* indices, int placements,
                             int stream, int port) const {
        const int placement = indices[Index(tiling) * TILES + port / POLARISATIONS];
        const Index column = (Index(drop) * placements + placement) * POLARISATIONS;
        return columns[(column + port % POLARISATIONS) * STREAMS + stream];
    }
};

// Scores one matrix from the d of its unit rows, and the squared norms that those rows had.
// One whole warp calls it; `d` and `energy` hold streams lane, lane + 32, ...
constexpr int STREAMS_PER_LANE = (STREAMS + WARP - 1) / WARP;

__device__ __forceinline__ void write_scores(
        const Task& task, const Real (&d)[STREAMS_PER_LANE], const Real (&energy)[STREAMS_PER_LANE],
        Real growth, Real limit, const Real* log_snr,
        Stored* sum_rate, Stored* lowest_level, bool* doubtful, Stored* levels) {
    const int lane = threadIdx.x % WARP;
    const Real infinity = __int_as_float(0x7f800000);

    Real trace = 0;
#pragma unroll
    for (int i = 0; i < STREAMS_PER_LANE; ++i)
        if (lane + i * WARP < STREAMS) trace += energy[i] > Real(MIN_ROW_ENERGY) ? d[i] : infinity;
    const bool trusted = warp_sum(trace) * growth < limit;  // false for NaN too

    Real nats = 0, lowest = infinity;
#pragma unroll
    for (int i = 0; i < STREAMS_PER_LANE; ++i) {
        const int stream = lane + i * WARP;
        if (stream >= STREAMS) continue;
        Real level = 0;
        if (trusted) {
            level = log_snr[Index(task.drop) * STREAMS + stream] + log(energy[i] / d[i]);
            nats += fmax(level, Real(0)) + log1p(exp(-fabs(level)));  // ln(1 + e^level)
            lowest = fmin(lowest, level);
        }
        if (levels) levels[task.result * STREAMS + stream] = level;
    }
    nats = warp_sum(nats);
    lowest = -warp_max(-lowest);
    if (lane == 0) {
        sum_rate[task.result] = nats * Real(1.4426950408889634);  // log2 e
        lowest_level[task.result] = lowest;
        doubtful[task.result] = !trusted;
    }
}

// ---- A square H of up to 32 streams: one warp per matrix, one row per lane, all in registers

#if STREAMS <= 32 && STREAMS == TILES * POLARISATIONS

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
    for (int j = 0; j < WARP; ++j) part[j] = j < STREAMS ? abs2(row[j % STREAMS]) : 0;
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

// Launch with whole warps, one for each of the tilings * drops matrices.
extern "C" __global__ void __launch_bounds__(128) score_by_warp(KERNEL_PARAMETERS) {
    const int lane = threadIdx.x % WARP;
    const Index number = (Index(blockIdx.x) * blockDim.x + threadIdx.x) / WARP;
    if (number >= Index(tilings) * drops) return;
    const Task task(number, tilings, drops);
    if (only_doubtful && !doubtful[task.result]) return;

    Complex row[STREAMS];
    Real energy[1] = {0};
#pragma unroll
    for (int j = 0; j < STREAMS; ++j) {
        row[j] = lane < STREAMS ? task.entry(columns, indices, placements, lane, j) : Complex{0, 0};
        energy[0] += abs2(row[j]);
    }
    const Real scale = energy[0] > 0 ? 1 / sqrt(energy[0]) : 0;
#pragma unroll
    for (int j = 0; j < STREAMS; ++j) row[j] = row[j] * scale;

    Real growth = 1;
    const int step = invert(row, lane, growth);
    const Real d[1] = {__shfl_sync(ALL_LANES, column_energy(row, lane), step < 0 ? 0 : step)};
    write_scores(task, d, energy, growth, limit, log_snr, sum_rate, lowest_level, doubtful, levels);
}

#endif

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

extern __shared__ Complex shared_matrix[];

// Launch with 32 * STREAMS_PER_LANE threads and any number of blocks, which share out the matrices.
// H needs STREAMS * PORTS entries of dynamic shared memory, or else of `workspace`, per block.
extern "C" __global__ void __launch_bounds__(WARP * STREAMS_PER_LANE)
score_by_block(KERNEL_PARAMETERS) {
    __shared__ Real diagonal[STREAMS], row_energy[STREAMS], beam_energy[STREAMS];
    const Matrix h = {workspace ? workspace + Index(blockIdx.x) * STREAMS * PORTS : shared_matrix};
    const int i = threadIdx.x;

    for (Index number = blockIdx.x; number < Index(tilings) * drops; number += gridDim.x) {
        const Task task(number, tilings, drops);
        if (only_doubtful && !doubtful[task.result]) continue;

        if (i < STREAMS) {
            Real energy = 0;
            for (int j = 0; j < PORTS; ++j) {
                h(i, j) = task.entry(columns, indices, placements, i, j);
                energy += abs2(h(i, j));
            }
            const Real scale = energy > 0 ? 1 / sqrt(energy) : 0;
            for (int j = 0; j < PORTS; ++j) h(i, j) = h(i, j) * scale;
            row_energy[i] = energy;
        }
        __syncthreads();
        for (int k = 0; k < STREAMS; ++k) {
            if (k <= i && i < STREAMS) diagonal[i] = reflect(h, k, i);
            __syncthreads();
        }
        if (i < STREAMS) beam_energy[i] = inverse_column_energy(h, diagonal, i);
        __syncthreads();

        if (i < WARP) {
            Real d[STREAMS_PER_LANE], energy[STREAMS_PER_LANE];
#pragma unroll
            for (int n = 0; n < STREAMS_PER_LANE; ++n) {
                d[n] = beam_energy[(i + n * WARP) % STREAMS];
                energy[n] = row_energy[(i + n * WARP) % STREAMS];
            }
            write_scores(task, d, energy, 1, limit, log_snr, sum_rate, lowest_level, doubtful,
                         levels);
        }
        __syncthreads();
    }
}
