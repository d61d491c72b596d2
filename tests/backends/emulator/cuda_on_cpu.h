// Just enough of CUDA to run a kernel's unchanged source on one CPU thread.
//
// Each CUDA thread is a fiber that runs until it waits at a barrier or a shuffle. Even blocks take
// their threads in rising order and odd ones in falling order, so a missing barrier changes the
// result. A barrier that some thread never reaches ends the launch with an error.

#include <setjmp.h>
#include <string.h>
#include <ucontext.h>

#include "cuda_language.h"

// Within a function `thread_local` implies `static`, so all fibers share the one variable.
#define __shared__ thread_local

static Dimension threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {

constexpr unsigned MAX_THREADS = 1024, STACK_BYTES = 32 * 1024;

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

inline unsigned lane() { return threadIdx.x % LANES; }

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

}  // namespace emulator

inline void __syncthreads() { emulator::wait_at(emulator::block_barrier, blockDim.x); }
