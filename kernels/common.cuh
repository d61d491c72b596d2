// What the kernels share: sizes, complex numbers, operations across a warp, and the scores.
//
// The sizes are compile-time constants; cuda_plan.py defines them. No CUDA header is needed.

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
#define REAL double  // the arithmetic
#endif
#ifndef MIN_ROW_ENERGY
#define MIN_ROW_ENERGY 1e-12
#endif

typedef REAL Real;
typedef long long Index;

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;
[[maybe_unused]] constexpr int PORTS = TILES * POLARISATIONS;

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

extern __shared__ Complex dynamic_shared[];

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

// The arrays are C-contiguous. See scaling.py for the columns and the gains, and reduction.py for
// the results. The zero-forcing kernels take these first.
#define ZF_PARAMETERS                                                                             \
    const Complex* __restrict__ columns,  /* (drop, placement, polarisation, stream) */           \
    const double* __restrict__ gain_mw,   /* (drop, stream), as are the next four */              \
    const double* __restrict__ per_mw,                                                            \
    const int* __restrict__ source,                                                               \
    const int* __restrict__ twins,                                                                \
    const int* __restrict__ off,                                                                  \
    BATCH_PARAMETERS

// Every kernel takes these after its tables.
#define BATCH_PARAMETERS                                                                          \
    const int* __restrict__ indices,      /* (tiling, tile), into the placements */               \
    double* __restrict__ sum_rate,        /* (tiling, drop), as are the next two */               \
    double* __restrict__ lowest_mw,                                                               \
    bool* doubtful,                       /* set until some kernel trusts its result */           \
    double* __restrict__ power_mw,        /* (tiling, drop, stream), or null */                   \
    double* __restrict__ rate,            /* likewise */                                          \
    int tilings, int drops, int placements,                                                       \
    Real cap,                             /* on a stream's rate */                                \
    Real limit                            /* on the amplification; see conditioning.py */

// One drop of the table. Consecutive streams lie side by side, so a warp's reads coalesce.
struct Drop {
    const Complex* columns;

    __device__ Drop(const Complex* table, int drop, int placements)
        : columns(table + Index(drop) * placements * POLARISATIONS * STREAMS) {}

    __device__ const Complex* column(int placement, int polarisation) const {
        return columns + (Index(placement) * POLARISATIONS + polarisation) * STREAMS;
    }

    // A column of the H of these tiles.
    __device__ const Complex* port(const int* tiles, int number) const {
        return column(tiles[number / POLARISATIONS], number % POLARISATIONS);
    }
};

__device__ __forceinline__ Real infinity() { return __int_as_float(0x7f800000); }

// A row's share of the amplification, from its d and its squared norm.
__device__ __forceinline__ Real amplification(Real d, Real energy) {
    return energy > Real(MIN_ROW_ENERGY) ? fabs(d) * energy : infinity();
}

// One stream's desired power and SINR, and whether their rounding errors are small enough.
struct Figures {
    double power_mw;
    Real sinr;
    bool sure = true;
};

// Turns each stream's figures into a matrix's results. Initialise it with RESULTS.
struct Results {
    double *sum_rate, *lowest_mw;
    bool* doubtful;
    double *power_mw, *rate;
    int drops;
    Real cap;

    // One whole warp calls this, and `figures_of(stream)` gives a stream's `Figures`.
    template <typename F>
    __device__ __forceinline__ void write(int tiling, int drop, bool trusted, F figures_of) const {
        const int lane = threadIdx.x % WARP;
        const Index result = Index(tiling) * drops + drop;
        Real total = 0;
        double lowest = infinity();
        for (int stream = lane; trusted && stream < STREAMS; stream += WARP) {
            const Figures own = figures_of(stream);
            const Real bits = fmin(log1p(own.sinr) * Real(1.4426950408889634), cap);  // log2 e
            total += own.sure ? bits : infinity();
            lowest = fmin(lowest, own.power_mw);
            if (power_mw) power_mw[result * STREAMS + stream] = own.power_mw;
            if (rate) rate[result * STREAMS + stream] = bits;
        }
        total = warp_sum(total);
        lowest = -warp_max(-lowest);
        if (lane == 0) {
            trusted = trusted && total < infinity();  // an SNR can also overflow float32
            sum_rate[result] = trusted ? total : Real(0);
            lowest_mw[result] = trusted ? lowest : double(infinity());
            doubtful[result] = !trusted;
        }
    }
};

#define RESULTS {sum_rate, lowest_mw, doubtful, power_mw, rate, drops, cap}

// Turns the d of zero forcing into results. Initialise it with SCORER.
struct Scorer {
    const double *gain_mw, *per_mw;
    const int *source, *twins;
    Results results;

    // One whole warp calls this, and `d_of(row)` gives the d of a row of the table.
    template <typename D>
    __device__ __forceinline__ void write(int tiling, int drop, bool trusted, D d_of) const {
        // Captures by reference would make the float32 warp kernel spill registers on sm_120.
        results.write(tiling, drop, trusted, [=, *this](int stream) {
            const Index place = Index(drop) * STREAMS + stream;
            const double power = gain_mw[place] * double(1 / d_of(source[place]));
            const Real snr = power * per_mw[place];
            return Figures{power, twins[place] ? 1 / (1 / snr + twins[place]) : snr};
        });
    }
};

#define SCORER {gain_mw, per_mw, source, twins, RESULTS}
