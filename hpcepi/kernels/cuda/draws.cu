// Random delays, equal bit for bit to hpcepi/kernels/draws.py, which explains them.
// This file is compiled together with tiles.cu, once for each LANE_BITS of 8, 16 and 32.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

#if LANE_BITS == 8
typedef u8 lane_t;
#elif LANE_BITS == 16
typedef u16 lane_t;
#else
typedef u32 lane_t;
#endif

constexpr u32 NEVER = 0xFFFFFFFFu;
constexpr u32 CAP = NEVER >> (32 - LANE_BITS);  // in a lane: this much, or more
constexpr int EXPONENTIAL_BITS = 58, SCALED_BITS = 26, CELL_SHIFT = 52;

__device__ __forceinline__ u64 thread_number() { return (u64)blockIdx.x * blockDim.x + threadIdx.x; }
__device__ __forceinline__ u64 thread_count() { return (u64)gridDim.x * blockDim.x; }

__device__ __forceinline__ u64 random_bits(u64 key, u64 sample) {
    u64 bits = key + (sample + 1) * 0x9E3779B97F4A7C15ull;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ull;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBull;
    return bits ^ (bits >> 31);
}

// `table` holds 257 logarithms and then 257 inverses.
__device__ __forceinline__ u64 unit_exponential(u64 bits, const u64* __restrict__ table) {
    const int zeros = __clzll((long long)(bits | 1));
    const u64 rest = ~((bits | 1) << zeros), cell = rest >> 55;
    const u64 r = __umul64hi((rest & ((1ull << 55) - 1)) << 1, table[257 + cell]), square = __umul64hi(r, r);
    const u64 series = r + (square >> 1) + __umul64hi(square, r) / 3;
    return zeros * table[256] + table[cell] + (series >> (64 - EXPONENTIAL_BITS));
}

// The time of the first entry above `value`.
__device__ __forceinline__ u64 look_up(const u64* __restrict__ table, u32 count, u64 value, u32 exact_bits) {
    u32 low = 0;
    for (u32 half; (half = count >> 1) > 0; count -= half) low += table[low + half - 1] <= value ? half : 0;
    const u32 entry = low + (table[low] <= value), octave = entry >> (exact_bits - 1), shift = octave ? octave - 1 : 0;
    const u64 ticks = ((u64)(entry - (shift << (exact_bits - 1))) << shift) + (1ull << shift >> 1);
    return ticks < NEVER ? ticks : NEVER;
}

// One thread for each arc, looping over samples, so that its key and scale stay in registers and a warp's writes
// to `lengths` (sample, arc) are contiguous. The samples are dealt out to `groups` such sets of threads.
extern "C" __global__ void draw(
    u64 first_sample, u32 samples, u32 groups, u32 arcs,
    const u64* __restrict__ keys, const u64* __restrict__ scales, u32 scale_count,
    const u32* __restrict__ cells, const u64* __restrict__ logarithms, u64 offset,
    const u64* __restrict__ hazards, u32 hazard_count, u64 latent, u64 period,
    const u64* __restrict__ period_hazards, u32 period_count, const u64* __restrict__ period_keys,
    u32 exact_bits, const u32* __restrict__ tails, lane_t* __restrict__ lengths)
{
    for (u64 job = thread_number(); job < (u64)arcs * groups; job += thread_count()) {
        const u32 arc = job % arcs;
        const u64 key = keys[arc], scale = scales[scale_count > 1 ? arc : 0];
        const u64 period_key = period_count ? period_keys[tails[arc]] : 0;
        for (u32 sample = job / arcs; sample < samples; sample += groups) {
            const u64 bits = random_bits(key, first_sample + sample);
            u64 delay = cells[bits >> CELL_SHIFT], longest = period;
            if (delay == NEVER) {
                const u64 scaled = __umul64hi(unit_exponential(bits, logarithms), scale);
                delay = hazard_count ? look_up(hazards, hazard_count, scaled, exact_bits)
                                     : (scaled + offset) >> SCALED_BITS;
            }
            if (period_count) {
                const u64 exponential = unit_exponential(random_bits(period_key, first_sample + sample), logarithms);
                const u64 scaled = exponential >> (EXPONENTIAL_BITS - SCALED_BITS);
                longest = look_up(period_hazards, period_count, scaled, exact_bits);
            }
            lengths[(u64)sample * arcs + arc] = delay <= longest && delay + latent < CAP ? delay + latent : CAP;
        }
    }
}
