// Runs unchanged CUDA source on the CPU: an OS thread for each CUDA thread, and one block at a time.
// It covers what hpcepi's kernels use: 1-D launches, block barriers, atomics and packed arithmetic.
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <pthread.h>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)

using std::max, std::min;
typedef unsigned long long word64;

struct Index {
    unsigned x;
};
static thread_local Index threadIdx, blockIdx;
static Index blockDim, gridDim;
static pthread_barrier_t barriers[2];
static thread_local unsigned phase;
static bool votes[1024];

// Two barriers take turns. With one, ThreadSanitizer orders a thread that wakes late after all that a quick thread
// did before its next wait, and so misses most races.
inline void __syncthreads() { pthread_barrier_wait(&barriers[phase++ % 2]); }
inline int __syncthreads_or(int vote) {
    votes[threadIdx.x] = vote;
    __syncthreads();
    const bool any = std::find(votes, votes + blockDim.x, true) != votes + blockDim.x;
    __syncthreads();
    return any;
}

inline word64 load_relaxed(const word64* place) { return __atomic_load_n(place, __ATOMIC_RELAXED); }
inline void store_relaxed(word64* place, word64 value) { __atomic_store_n(place, value, __ATOMIC_RELAXED); }
template <class T> void atomicAdd(T* place, T value) { __atomic_fetch_add(place, value, __ATOMIC_RELAXED); }
inline unsigned atomicMax(unsigned* place, unsigned value) {
    unsigned seen = __atomic_load_n(place, __ATOMIC_RELAXED);
    while (seen < value &&
           !__atomic_compare_exchange_n(place, &seen, value, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {}
    return seen;
}
inline void raise_by_warp(unsigned* place, unsigned value) { atomicMax(place, value); }
inline void prefetch(const void*) {}

inline int __clz(int word) { return word ? __builtin_clz(word) : 32; }
inline int __clzll(long long word) { return word ? __builtin_clzll(word) : 64; }
inline word64 __umul64hi(word64 a, word64 b) { return (unsigned __int128)a * b >> 64; }
inline unsigned __byte_perm(unsigned low, unsigned high, unsigned choices) {
    unsigned result = 0;
    for (int byte = 0; byte < 4; byte++)
        result |= (((word64)high << 32 | low) >> 8 * (choices >> 4 * byte & 7) & 0xFF) << 8 * byte;
    return result;
}

template <class Function> unsigned by_halves(unsigned a, unsigned b, Function function) {
    return function(a & 0xFFFF, b & 0xFFFF) | function(a >> 16, b >> 16) << 16;
}
inline unsigned __vminu2(unsigned a, unsigned b) {
    return by_halves(a, b, [](unsigned x, unsigned y) { return min(x, y); });
}
inline unsigned __vmaxu2(unsigned a, unsigned b) {
    return by_halves(a, b, [](unsigned x, unsigned y) { return max(x, y); });
}
inline unsigned __vcmpgeu2(unsigned a, unsigned b) {
    return by_halves(a, b, [](unsigned x, unsigned y) { return 0xFFFFu * (x >= y); });
}

// Each argument comes in a file of its own. Arrays get allocations of their exact size, for AddressSanitizer.
struct Argument {
    std::string path;
    std::vector<char> bytes;
    explicit Argument(std::string name) : path(name) {
        FILE* file = fopen(path.c_str(), "rb");
        fseek(file, 0, SEEK_END);
        bytes.resize(ftell(file));
        rewind(file);
        if (!bytes.empty() && !fread(bytes.data(), bytes.size(), 1, file)) abort();
        fclose(file);
    }
    void save() {
        FILE* file = fopen(path.c_str(), "wb");
        if (!bytes.empty()) fwrite(bytes.data(), bytes.size(), 1, file);
        fclose(file);
    }
    template <class T> T as() {
        if constexpr (std::is_pointer_v<T>)
            return reinterpret_cast<T>(bytes.data());
        else
            return *reinterpret_cast<T*>(bytes.data());
    }
};

// The command line is: KERNEL GRID BLOCK FOLDER.
template <class... Types> int launch(void (*kernel)(Types...), char** words) {
    gridDim.x = atoi(words[2]), blockDim.x = atoi(words[3]);
    std::vector<Argument> arguments;
    for (size_t i = 0; i < sizeof...(Types); i++) arguments.emplace_back(words[4] + ("/" + std::to_string(i)));
    for (auto& barrier : barriers) pthread_barrier_init(&barrier, nullptr, blockDim.x);
    auto call = [&]<size_t... I>(std::index_sequence<I...>) { kernel(arguments[I].template as<Types>()...); };
    std::vector<std::thread> threads;
    for (unsigned thread = 0; thread < blockDim.x; thread++)
        threads.emplace_back([&, thread] {
            threadIdx.x = thread;
            for (blockIdx.x = 0; blockIdx.x < gridDim.x; blockIdx.x++) {
                call(std::index_sequence_for<Types...>());
                __syncthreads();
            }
        });
    for (auto& thread : threads) thread.join();
    for (auto& argument : arguments) argument.save();
    return 0;
}
