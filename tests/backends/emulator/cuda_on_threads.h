// Runs a kernel's source with a real thread for each CUDA thread, for ThreadSanitizer to watch.
//
// Only `__syncthreads` orders memory accesses within a block. As in CUDA, a shuffle does not.
// Blocks run one after another, so races between blocks are not found.

#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "cuda_language.h"

#define __shared__ static

extern "C" void AnnotateIgnoreSyncBegin(const char* file, int line);
extern "C" void AnnotateIgnoreSyncEnd(const char* file, int line);

static thread_local Dimension threadIdx, blockIdx;
static Dimension blockDim, gridDim;

namespace emulator {

constexpr unsigned MAX_THREADS = 1024, MAX_ARGUMENTS = 64;

// Two barriers take turns. With one, a thread that is slow to wake would seem to the sanitizer to
// have waited for those that have already reached the next barrier, which would hide races.
static pthread_barrier_t block_barriers[2], warp_barriers[MAX_THREADS / LANES];
static unsigned long long mailboxes[2][MAX_THREADS];
static thread_local unsigned barriers, shuffles;
static void (*body)(void**);
static void* arguments[MAX_ARGUMENTS];

inline unsigned lane() { return threadIdx.x % LANES; }

template <typename T>
T shuffle(unsigned, T value, unsigned source) {
    unsigned long long bits = 0, *mailbox = mailboxes[shuffles++ % 2] + threadIdx.x - lane();
    memcpy(&bits, &value, sizeof value);
    __atomic_store_n(mailbox + lane(), bits, __ATOMIC_RELAXED);
    AnnotateIgnoreSyncBegin(__FILE__, __LINE__);
    pthread_barrier_wait(&warp_barriers[threadIdx.x / LANES]);
    AnnotateIgnoreSyncEnd(__FILE__, __LINE__);
    bits = __atomic_load_n(mailbox + source, __ATOMIC_RELAXED);
    memcpy(&value, &bits, sizeof value);
    return value;
}

static void wait_for_block() { pthread_barrier_wait(&block_barriers[barriers++ % 2]); }

static void* run_thread(void* number) {
    threadIdx.x = reinterpret_cast<size_t>(number);
    for (blockIdx.x = 0; blockIdx.x < gridDim.x; ++blockIdx.x) body(arguments), wait_for_block();
    return nullptr;
}

// The command line is: a file, the blocks, the threads, and then for each of the kernel's arguments
// where it lies in the file. That is "*OFFSET" for an array, or "=OFFSET" for any other value.
static int run(int count, char** words, void (*call_kernel)(void**)) {
    const int file = open(words[1], O_RDWR);
    const size_t size = lseek(file, 0, SEEK_END);
    char* memory = static_cast<char*>(mmap(0, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
    gridDim.x = atoi(words[2]), blockDim.x = atoi(words[3]), body = call_kernel;
    char* places[MAX_ARGUMENTS];
    for (int n = 0; n < count - 4; ++n) {
        places[n] = memory + atol(words[n + 4] + 1);
        arguments[n] = words[n + 4][0] == '*' ? static_cast<void*>(places + n) : places[n];
    }
    for (auto& barrier : block_barriers) pthread_barrier_init(&barrier, nullptr, blockDim.x);
    for (auto& barrier : warp_barriers) pthread_barrier_init(&barrier, nullptr, LANES);
    pthread_t threads[MAX_THREADS];
    for (size_t n = 0; n < blockDim.x; ++n)
        if (pthread_create(threads + n, nullptr, run_thread, reinterpret_cast<void*>(n))) _exit(1);
    for (size_t n = 0; n < blockDim.x; ++n) pthread_join(threads[n], nullptr);
    return 0;
}

}  // namespace emulator

inline void __syncthreads() { emulator::wait_for_block(); }

// Follows the kernel's source.
#define PROGRAM(kernel)                                                                    \
    int main(int count, char** words) {                                                    \
        return emulator::run(count, words, [](void** x) { emulator::call(kernel, x); });   \
    }
