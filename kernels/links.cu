// Scores under regularised zero forcing, a greedy choice of streams and estimated channels, in
// float64. One block takes a matrix from its tiles to its rates:
//
//     choose the streams   B = (H H^H)^-1, then a rank-1 downdate of B for each stream removed
//     form the beams       W = H^H (H H^H + alpha)^-1, for the streams that are left
//     receive the beams    on the true channels, with the full SINR
//
// A lane takes a row of a matrix, and the warps share out the columns. A matrix stays doubtful if
// rounding could change a choice or show in an SINR. The host then solves it on the exact path.

#include "common.cuh"

#ifndef THREADS
#define THREADS 256
#endif
#ifndef IN_SHARED
#define IN_SHARED 1  // whether `Work` fits in shared memory
#endif
#ifndef TIE
#define TIE 1e-6  // see stream_choice.py
#endif
#ifndef SNR_ERROR_PER_AMPLIFICATION
#define SNR_ERROR_PER_AMPLIFICATION 2e-15  // see conditioning.py
#endif

constexpr int WARPS = THREADS / WARP;

#define EACH_ROW(i) for (int i = threadIdx.x % WARP; i < STREAMS; i += WARP)
#define EACH_COLUMN(j, count) for (int j = threadIdx.x / WARP; j < count; j += WARPS)
#define EACH_STREAM(i) for (int i = threadIdx.x; i < STREAMS; i += THREADS)

enum Choice { STOP = -1, UNSURE = -2 };  // any other value is the stream to remove

// A sum of rates, kept as a product of 1 + SNR so that one logarithm serves many streams.
struct SumRate {
    Real bits, product;

    __device__ __forceinline__ void include(Real factor) {
        product = product * factor;
        if (product > 1e150) bits += log2(product), product = 1;
    }
};

// The matrices are indexed [column][row], so that the lanes of a warp touch neighbouring addresses.
struct Work {
    Complex h[PORTS][STREAMS];    // H as the base station knows it; later W^H
    Complex a[STREAMS][STREAMS];  // H H^H, then minus its inverse; later the received powers
    Complex pivot_column[STREAMS];
    SumRate parts[WARPS][STREAMS];  // each warp's part of the sum rate without a stream
    Real without[STREAMS];          // that sum rate
    Real energy[STREAMS];           // the squared norm of a row of H; later of a beam
    Real d[STREAMS];                // the diagonal of the inverse that the beams come from
    Real snr[STREAMS];              // of a row of unit norm, with all the power
    int on[STREAMS];                // whether a stream has a beam
    int choice;
};

#ifdef WORK_BYTES
static_assert(sizeof(Work) <= WORK_BYTES, "cuda_plan.py must ask for more memory");
#endif

// Every warp that calls this gets the same sum.
template <typename Term>
__device__ __forceinline__ Real sum_over_beams(const Work& work, Term term) {
    Real sum = 0;
    EACH_ROW(i) if (work.on[i]) sum += term(i);
    return warp_sum(sum);
}

// The sweep operator, as in flip_groups.cu. Sweeping every pivot of a matrix leaves minus its
// inverse, and sweeping one pivot again takes that stream out of the inverse. Returns the pivot.
__device__ __forceinline__ Real sweep(Work& work, int k) {
    EACH_STREAM(i) work.pivot_column[i] = work.a[k][i];
    __syncthreads();
    const Real pivot = work.pivot_column[k].re, scale = -1 / pivot;
    const auto c = [&](int i) { return i == k ? Complex{-1, 0} : work.pivot_column[i]; };
    EACH_ROW(i) {
        if (!work.on[i]) continue;
        const Complex left = c(i) * scale;
        EACH_COLUMN(j, STREAMS) {
            if (!work.on[j]) continue;
            const Complex old = i == k || j == k ? Complex{0, 0} : work.a[j][i];
            work.a[j][i] = add_product(old, left, conjugate(c(j)));
        }
    }
    __syncthreads();
    return pivot;
}

// Leaves -(H H^H + diag alpha)^-1 of the streams that are on in `a`. Returns the amplification.
template <typename Alpha>
__device__ __forceinline__ Real invert(Work& work, Alpha alpha) {
    EACH_COLUMN(j, STREAMS) EACH_ROW(i) {
        Complex sum = {0, 0};
        if (work.on[i] && work.on[j]) {
#pragma unroll 4
            for (int p = 0; p < PORTS; ++p)
                sum = add_product(sum, work.h[p][i], conjugate(work.h[p][j]));
            if (i == j) work.energy[i] = sum.re, sum = {sum.re + alpha(i), 0};
        }
        work.a[j][i] = sum;
    }
    __syncthreads();
    bool definite = true;
#pragma unroll 1
    for (int k = 0; k < STREAMS; ++k)
        if (work.on[k]) definite &= sweep(work, k) > 0;
    const Real trace = sum_over_beams(work, [&](int i) {
        const Real d = -work.a[i][i].re;
        return amplification(d, work.energy[i]) + d * alpha(i);
    });
    return definite ? trace : infinity();
}

// ---- The greedy choice of streams

// Bounds on the zero-forcing sum rates. A lower bound takes each SNR less its possible error. An
// upper bound never exceeds the sum rate with all streams at the cap, so ties at the cap are sure.
struct Removals {
    Work& work;
    int count;          // the streams that are on
    Real error;         // of an SNR, relative
    Real cap, ceiling;  // on a rate, and on 1 + SNR

    // Without stream k, the d of stream j becomes d_j - |B_jk|^2 / d_k.
    __device__ __forceinline__ void weigh() const {
        const Real share = (1 - error) / Real(count - 1);
        EACH_ROW(k) {
            if (!work.on[k]) continue;
            const Real d_k = -work.a[k][k].re;
            SumRate part = {0, 1};
            EACH_COLUMN(j, STREAMS) {
                if (!work.on[j] || j == k) continue;
                const Real minor = -work.a[j][j].re * d_k - abs2(work.a[j][k]);
                part.include(fmin(1 + work.snr[j] * share * d_k / minor, ceiling));
            }
            work.parts[threadIdx.x / WARP][k] = part;
        }
    }

    __device__ __forceinline__ Real upper(Real lower, int streams) const {
        return fmin(lower + 3 * error * Real(streams), cap * Real(streams));  // 3 > 2 log2 e
    }

    // The choice of `next_removal` in stream_choice.py, if the bounds settle it. For one warp.
    __device__ __forceinline__ int decide() const {
        const Real now = sum_over_beams(work, [&](int i) {
            return fmin(log2(1 - work.snr[i] * (1 - error) / (work.a[i][i].re * Real(count))), cap);
        });
        Real* const without = work.without;
        Real best = 0;
        EACH_ROW(k) {
            if (!work.on[k]) continue;
            SumRate sum = {0, 1};
            for (const auto& parts : work.parts)
                sum.bits += parts[k].bits, sum.include(parts[k].product);
            without[k] = sum.bits + log2(sum.product);
            best = fmax(best, without[k]);
        }
        best = warp_max(best);
        if (upper(best, count - 1) < now + TIE) return STOP;
        if (!(best > upper(now, count) + TIE)) return UNSURE;

        // The earliest stream that may tie with the best goes, if it surely ties with every other.
        int removed = STREAMS;
        EACH_ROW(k)
            if (k < removed && work.on[k] && upper(without[k], count - 1) > best - TIE) removed = k;
        removed = -warp_max(-removed);
        Real own = 0, rival = 0;
        EACH_ROW(k) {
            if (k == removed) own = without[k];
            else if (work.on[k]) rival = fmax(rival, without[k]);
        }
        return warp_max(own) > upper(warp_max(rival), count - 1) - TIE ? removed : int(UNSURE);
    }
};

// Switches streams off, and counts them down. Returns whether every choice was sure. An unsure
// choice is tried again with a fresh inverse, which has less error once some streams are gone.
__device__ __forceinline__ bool choose_streams(Work& work, int& count, Real cap) {
    const Real ceiling = exp2(cap);
    while (count > 1) {
        const int count_at_start = count;
        const Real trace = invert(work, [](int) { return Real(0); });
        const Real error = SNR_ERROR_PER_AMPLIFICATION * trace;
        if (!(error < 0.01)) return false;  // the bounds hold only for small errors
        while (count > 1) {
            const Removals removals = {work, count, error, cap, ceiling};
            removals.weigh();
            __syncthreads();
            if (threadIdx.x < WARP) {
                const int choice = removals.decide();
                if (threadIdx.x == 0) work.choice = choice;
            }
            __syncthreads();
            const int choice = work.choice;
            if (choice == STOP) return true;
            if (choice == UNSURE) break;
            sweep(work, choice);
            if (threadIdx.x == 0) work.on[choice] = false;
            --count;
            __syncthreads();
        }
        if (count == count_at_start) return false;
    }
    return true;
}

// ---- Beams, and what each stream receives

// Overwrites `h` with W^H, and `energy` with each beam's squared norm.
__device__ __forceinline__ void form_beams(Work& work, Drop known, const int* tiles) {
    EACH_COLUMN(p, PORTS) {
        const Complex* column = known.port(tiles, p);
        EACH_ROW(k) {
            Complex sum = {0, 0};
#pragma unroll 4
            for (int j = 0; j < STREAMS; ++j)
                if (work.on[j]) sum = add_product(sum, work.a[j][k], column[j]);
            work.h[p][k] = sum;
        }
    }
    __syncthreads();
    EACH_STREAM(k) {
        Real energy = 0;
#pragma unroll 4
        for (int p = 0; p < PORTS; ++p) energy += abs2(work.h[p][k]);
        work.energy[k] = energy, work.d[k] = -work.a[k][k].re;
    }
    __syncthreads();
}

// Leaves in a[k][i].re the power that row i of the true H receives from beam k at unit norm.
__device__ __forceinline__ void receive(Work& work, Drop table, const int* tiles) {
    EACH_COLUMN(k, STREAMS) {
        const Real scale = work.on[k] ? 1 / work.energy[k] : Real(0);
        EACH_ROW(i) {
            Complex field = {0, 0};
#pragma unroll 4
            for (int p = 0; p < (work.on[k] ? PORTS : 0); ++p)
                field = add_product(field, table.port(tiles, p)[i], conjugate(work.h[p][k]));
            work.a[k][i].re = abs2(field) * scale;
        }
    }
    __syncthreads();
}

// Launch with THREADS threads and any number of blocks, which share out the matrices. Each block
// needs one `Work`: in dynamic shared memory, or else in `workspace`.
extern "C" __global__ void __launch_bounds__(THREADS, 2) score_links(
    const Complex* __restrict__ columns, const Complex* __restrict__ known_columns,
    const double* __restrict__ amplitude,  // (drop, stream), as are the next four: `StreamLevels`
    const double* __restrict__ noise_mw, const double* __restrict__ leakage,
    const bool* __restrict__ heard, const bool* __restrict__ distinct, BATCH_PARAMETERS,
    int greedy, int regularised, Complex* workspace) {
    Work& work = IN_SHARED ? *reinterpret_cast<Work*>(dynamic_shared)
                           : reinterpret_cast<Work*>(workspace)[blockIdx.x];
    const Results results = RESULTS;

    for (Index number = blockIdx.x; number < Index(tilings) * drops; number += gridDim.x) {
        const int tiling = number % tilings, drop = number / tilings;
        const int* const tiles = indices + Index(tiling) * TILES;
        const Drop known(known_columns, drop, placements);
        const Index first = Index(drop) * STREAMS;

        EACH_COLUMN(p, PORTS) EACH_ROW(i) work.h[p][i] = known.port(tiles, p)[i];
        EACH_STREAM(i) {
            work.on[i] = (greedy ? distinct : heard)[first + i];
            work.snr[i] = amplitude[first + i] * amplitude[first + i];
        }
        __syncthreads();

        // Without a choice, a stream that has no channel is served too, and gets no beam.
        int count = greedy ? int(sum_over_beams(work, [](int) { return Real(1); })) : STREAMS;
        bool trusted = !greedy || choose_streams(work, count, cap);
        const Real share = 1 / Real(count > 1 ? count : 1);
        Real trace = 0;
        if (trusted) {
            trace = invert(work, [&](int i) {
                return regularised ? (1 + leakage[first + i]) / (share * work.snr[i]) : Real(0);
            });
            form_beams(work, known, tiles);
            receive(work, Drop(columns, drop, placements), tiles);
        }

        if (threadIdx.x < WARP) {
            // Over the unit roundoff, the error of beam k is at most sqrt(trace d_k). `leak` is the
            // sum of its squares for beams of unit norm.
            const Real leak = trace * sum_over_beams(work, [&](int k) {
                return trusted ? work.d[k] / work.energy[k] : Real(0);
            });
            trusted = trusted && trace < limit && leak < limit * limit;  // false for NaN
            results.write(tiling, drop, trusted, [&](int i) {
                if (greedy && !work.on[i]) return Figures{infinity(), 0};
                const Real gain = work.snr[i] * share, desired = gain * work.a[i][i].re;
                Real others = 0;
                for (int k = 0; k < STREAMS; ++k)
                    if (k != i) others += gain * work.a[k][i].re;
                // A port also receives the beams' errors, against its noise and interference.
                const Real unwanted = 1 + others;
                const Real stray = heard[first + i] ? sqrt(gain * leak) : Real(0);
                const Real error = (2 * sqrt(others) + 0x1p-53 * stray) * stray / unwanted;
                return Figures{desired * noise_mw[first + i], desired / unwanted, error < limit};
            });
        }
        __syncthreads();
    }
}
