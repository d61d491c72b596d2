// Follows the kernel's source, and exports the kernel named by the macro KERNEL.

namespace emulator {
constexpr unsigned MOST_SHARED = 256 * 1024;
constexpr unsigned char POISON = 0xff;  // reads as NaN
constexpr int SHARED_OVERRUN = 3;
static void** arguments;
}  // namespace emulator

thread_local Complex dynamic_shared[emulator::MOST_SHARED / sizeof(Complex)];

extern "C" void describe_parameters(char* text) { emulator::describe(KERNEL, text); }

// The flops so far, which only a build with counting.h counts: by threads, and by whole warps.
extern "C" void read_flops(unsigned long long* counts) {
    counts[0] = emulator::flops, counts[1] = emulator::warp_flops;
}

extern "C" int launch(unsigned blocks, unsigned threads, unsigned shared_bytes, void** values) {
    using namespace emulator;
#ifdef __SSE__
    struct FlushToZero {  // as CuPy compiles
        unsigned saved = __builtin_ia32_stmxcsr();
        FlushToZero() { __builtin_ia32_ldmxcsr(saved | 0x8040); }
        ~FlushToZero() { __builtin_ia32_ldmxcsr(saved); }
    } flush_to_zero;
#endif
    arguments = values;
    body = [] { call(KERNEL, arguments); };
    gridDim.x = blocks, blockDim.x = threads;
    status = OK;
    unsigned char* shared = reinterpret_cast<unsigned char*>(dynamic_shared);
    memset(shared, POISON, MOST_SHARED);
    for (blockIdx.x = 0; blockIdx.x < blocks && status == OK; ++blockIdx.x) {
        memset(shared, POISON, shared_bytes);
        run_block();
    }
    for (unsigned i = shared_bytes; i < MOST_SHARED; ++i)
        if (shared[i] != POISON) return SHARED_OVERRUN;
    return status;
}
