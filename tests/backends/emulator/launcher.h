// Follows the kernel's source, and exports the kernel named by the macro KERNEL.

#ifdef __SSE__
#include <xmmintrin.h>
#endif

namespace emulator {
constexpr unsigned SHARED_BYTES = 256 * 1024;
constexpr unsigned char POISON = 0xff;  // reads as NaN
constexpr int SHARED_OVERRUN = 3;
static void** arguments;
}  // namespace emulator

thread_local Complex shared_matrix[emulator::SHARED_BYTES / sizeof(Complex)];

extern "C" void describe_parameters(char* text) { emulator::describe(KERNEL, text); }

extern "C" int launch(unsigned blocks, unsigned threads, unsigned shared_bytes, void** values) {
    using namespace emulator;
#ifdef __SSE__
    struct FlushToZero {  // as CuPy compiles
        unsigned saved = _mm_getcsr();
        FlushToZero() { _mm_setcsr(saved | 0x8040); }
        ~FlushToZero() { _mm_setcsr(saved); }
    } flush_to_zero;
#endif
    arguments = values;
    body = [] { call(KERNEL, arguments); };
    gridDim.x = blocks, blockDim.x = threads;
    status = OK;
    unsigned char* shared = reinterpret_cast<unsigned char*>(shared_matrix);
    memset(shared, POISON, SHARED_BYTES);
    for (blockIdx.x = 0; blockIdx.x < blocks && status == OK; ++blockIdx.x) {
        memset(shared, POISON, shared_bytes);
        run_block();
    }
    for (unsigned i = shared_bytes; i < SHARED_BYTES; ++i)
        if (shared[i] != POISON) return SHARED_OVERRUN;
    return status;
}
