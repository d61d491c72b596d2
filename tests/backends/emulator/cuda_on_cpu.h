// Just enough of CUDA to run a kernel's unchanged source on one CPU thread.
//
// Each CUDA thread is a fiber that runs until it waits at a barrier or a shuffle. Even blocks take
// their threads in rising order and odd ones in falling order, so a missing barrier changes the
// result. A barrier that some thread never reaches ends the launch with an error.

#include <setjmp.h>
#include <string.h>
#include <ucontext.h>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
// Within a function `thread_local` implies `static`, so all fibers share the one variable.
#define __shared__ thread_local

// Built in, since the maths header would take longer to compile than a kernel does.
#define MATHS(Real, suffix)                                                 \
    inline Real sqrt(Real a) { return __builtin_sqrt##suffix(a); }          \
    inline Real log1p(Real a) { return __builtin_log1p##suffix(a); }        \
    inline Real log2(Real a) { return __builtin_log2##suffix(a); }          \
    inline Real exp2(Real a) { return __builtin_exp2##suffix(a); }          \
    inline Real fabs(Real a) { return __builtin_fabs##suffix(a); }          \
    inline Real fmin(Real a, Real b) { return __builtin_fmin##suffix(a, b); } \
    inline Real fmax(Real a, Real b) { return __builtin_fmax##suffix(a, b); }
MATHS(float, f)
MATHS(double, )

struct Dimension { unsigned x; };
static Dimension threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {

constexpr unsigned MAX_THREADS = 1024, LANES = 32, STACK_BYTES = 32 * 1024;

enum Status { OK, DEADLOCK, BAD_SHUFFLE };

struct Barrier { unsigned arrived, generation; };

struct Fiber {
    jmp_buf resume;
    bool started, finished;
    unsigned shuffles, generation;
    const Barrier* barrier;
    alignas(16) char stack[STACK_BYTES];
};

static Fiber fibers[MAX_THREADS];
static Barrier block_barrier, warp_barriers[MAX_THREADS / LANES];
static unsigned long long mailboxes[2][MAX_THREADS];
static jmp_buf scheduler;
static void (*body)();
static bool progressed;
static Status status;
static unsigned long long flops, warp_flops;  // a warp takes as long as its busiest lane

__attribute__((noinline)) static void yield() {
    if (!_setjmp(fibers[threadIdx.x].resume)) _longjmp(scheduler, 1);
}

static void wait_at(Barrier& barrier, unsigned threads) {
    const unsigned generation = barrier.generation;
    fibers[threadIdx.x].barrier = &barrier, fibers[threadIdx.x].generation = generation;
    progressed = true;
    if (++barrier.arrived == threads) barrier = {0, generation + 1};
    yield();
}

static bool is_held(const Fiber& fiber) {
    return fiber.started && fiber.barrier->generation == fiber.generation;
}

// Two mailboxes take turns, because a lane can be one shuffle ahead of the slowest reader.
template <typename T>
T shuffle(unsigned mask, T value, unsigned source) {
    if (mask != 0xffffffffu || source >= LANES) status = BAD_SHUFFLE;
    const unsigned thread = threadIdx.x, warp = thread / LANES;
    unsigned long long* mailbox = mailboxes[fibers[thread].shuffles++ % 2];
    memcpy(&mailbox[thread], &value, sizeof value);
    wait_at(warp_barriers[warp], LANES);
    memcpy(&value, &mailbox[warp * LANES + source % LANES], sizeof value);
    return value;
}

static void fiber_main() {
    body();
    fibers[threadIdx.x].finished = progressed = true;
    _longjmp(scheduler, 1);
}

// A context starts a fiber on its own stack. After that, jumps switch without a system call.
__attribute__((noinline)) static void run_until_it_waits(Fiber& fiber) {
    if (_setjmp(scheduler)) return;
    if (fiber.started) _longjmp(fiber.resume, 1);
    fiber.started = true;
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {};
    context.uc_stack.ss_sp = fiber.stack;
    context.uc_stack.ss_size = STACK_BYTES;
    context.uc_link = nullptr;
    makecontext(&context, fiber_main, 0);
    setcontext(&context);
}

static void run_block() {
    block_barrier = {};
    memset(warp_barriers, 0, sizeof warp_barriers);
    for (unsigned i = 0; i < blockDim.x; ++i)
        fibers[i].started = fibers[i].finished = false, fibers[i].shuffles = 0;
    for (bool running = true; running && status == OK;) {
        running = progressed = false;
        unsigned long long busiest[MAX_THREADS / LANES] = {};
        for (unsigned i = 0; i < blockDim.x; ++i) {
            threadIdx.x = blockIdx.x % 2 ? blockDim.x - 1 - i : i;
            if (fibers[threadIdx.x].finished) continue;
            running = true;
            if (is_held(fibers[threadIdx.x])) continue;
            const unsigned long long before = flops;
            run_until_it_waits(fibers[threadIdx.x]);
            if (flops - before > busiest[i / LANES]) busiest[i / LANES] = flops - before;
        }
        for (unsigned long long most : busiest) warp_flops += LANES * most;
        if (running && !progressed) status = DEADLOCK;
    }
}

// A parameter's type as NumPy writes it, such as "f4", after a "*" if it is a pointer.
template <typename T> struct Kind { static constexpr char letter = 'c'; };
template <> struct Kind<float> { static constexpr char letter = 'f'; };
template <> struct Kind<double> { static constexpr char letter = 'f'; };
template <> struct Kind<int> { static constexpr char letter = 'i'; };
template <> struct Kind<bool> { static constexpr char letter = 'b'; };
template <typename T> struct Kind<const T> : Kind<T> {};

template <typename T>
struct Parameter {
    static void describe(char*& text) {
        *text++ = Kind<T>::letter;
        if (sizeof(T) > 9) *text++ = '0' + sizeof(T) / 10;
        *text++ = '0' + sizeof(T) % 10;
        *text++ = ' ';
    }
};

template <typename T>
struct Parameter<T*> {
    static void describe(char*& text) { *text++ = '*', Parameter<T>::describe(text); }
};

template <typename... Parameters>
void describe(void (*)(Parameters...), char* text) {
    (Parameter<Parameters>::describe(text), ...);
}

// As in cuLaunchKernel, `arguments` holds the address of each argument's bytes.
template <typename... Parameters>
void call(void (*kernel)(Parameters...), void** arguments) {
    struct Call {  // braces make the arguments evaluate from left to right
        Call(void (*kernel)(Parameters...), Parameters... values) { kernel(values...); }
    };
    Call{kernel, *static_cast<Parameters*>(*arguments++)...};
}

}  // namespace emulator

inline void __syncthreads() { emulator::wait_at(emulator::block_barrier, blockDim.x); }

template <typename T>
T __shfl_sync(unsigned mask, T value, int lane) { return emulator::shuffle(mask, value, lane); }

template <typename T>
T __shfl_xor_sync(unsigned mask, T value, int bits) {
    return emulator::shuffle(mask, value, threadIdx.x % emulator::LANES ^ bits);
}

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __ffs(int bits) { return __builtin_ffs(bits); }
inline int __clz(int bits) { return bits ? __builtin_clz(bits) : 32; }
inline unsigned __float_as_uint(float value) { return __builtin_bit_cast(unsigned, value); }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
