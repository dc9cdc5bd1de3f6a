// Runs unchanged CUDA source on the CPU: an OS thread for each CUDA thread, and one block at a time.
// It covers what hpcepi's kernels use: 1-D launches, whole-warp votes and shuffles, and packed arithmetic.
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

struct Index { unsigned x; };
static thread_local Index threadIdx, blockIdx;
static Index blockDim, gridDim;
static pthread_barrier_t block_end, warp_barriers[32][2];
static thread_local unsigned warp_phase;
static unsigned offered[1024];

// Two barriers take turns. With one, ThreadSanitizer orders a thread that wakes late after all that a quick thread
// did before its next wait, and so misses most races.
inline void __syncwarp() { pthread_barrier_wait(&warp_barriers[threadIdx.x / 32][warp_phase++ % 2]); }
template <class Read> unsigned exchange(unsigned mask, unsigned value, Read read) {
    if (mask != ~0u) abort();
    offered[threadIdx.x] = value;
    __syncwarp();
    unsigned result = read(offered + threadIdx.x / 32 * 32);
    __syncwarp();
    return result;
}
inline unsigned __shfl_xor_sync(unsigned mask, unsigned value, int span) {
    return exchange(mask, value, [=](unsigned* warp) { return warp[threadIdx.x % 32 ^ span]; });
}
inline int __any_sync(unsigned mask, int vote) {
    return exchange(mask, vote, [](unsigned* warp) { return std::count(warp, warp + 32, 0u) < 32; });
}
inline unsigned atomicOr(unsigned* word, unsigned bits) { return __atomic_fetch_or(word, bits, __ATOMIC_RELAXED); }
inline int __ffs(int word) { return __builtin_ffs(word); }
inline int __clz(int word) { return word ? __builtin_clz(word) : 32; }
inline int __clzll(long long word) { return word ? __builtin_clzll(word) : 64; }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) { return (unsigned __int128)a * b >> 64; }

template <int BITS, bool ADD> unsigned packed(unsigned a, unsigned b) {
    unsigned cap = (1u << BITS) - 1, result = 0;
    for (int shift = 0; shift < 32; shift += BITS) {
        unsigned x = a >> shift & cap, y = b >> shift & cap;
        result |= (ADD ? std::min(x + y, cap) : std::min(x, y)) << shift;
    }
    return result;
}
#define __vminu4 packed<8, false>
#define __vaddus4 packed<8, true>
#define __vminu2 packed<16, false>
#define __vaddus2 packed<16, true>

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
        if constexpr (std::is_pointer_v<T>) return reinterpret_cast<T>(bytes.data());
        else return *reinterpret_cast<T*>(bytes.data());
    }
};

// The command line is: KERNEL GRID BLOCK FOLDER.
template <class... Types> int launch(void (*kernel)(Types...), char** words) {
    gridDim.x = atoi(words[2]), blockDim.x = atoi(words[3]);
    std::vector<Argument> arguments;
    for (size_t i = 0; i < sizeof...(Types); i++) arguments.emplace_back(words[4] + ("/" + std::to_string(i)));
    pthread_barrier_init(&block_end, nullptr, blockDim.x);
    for (auto& pair : warp_barriers)
        for (auto& barrier : pair) pthread_barrier_init(&barrier, nullptr, 32);
    auto call = [&]<size_t... I>(std::index_sequence<I...>) { kernel(arguments[I].template as<Types>()...); };
    std::vector<std::thread> threads;
    for (unsigned thread = 0; thread < blockDim.x; thread++)
        threads.emplace_back([&, thread] {
            threadIdx.x = thread;
            for (blockIdx.x = 0; blockIdx.x < gridDim.x; blockIdx.x++) {
                call(std::index_sequence_for<Types...>());
                pthread_barrier_wait(&block_end);
            }
        });
    for (auto& thread : threads) thread.join();
    for (auto& argument : arguments) argument.save();
    return 0;
}
