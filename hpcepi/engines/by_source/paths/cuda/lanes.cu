// Arithmetic on eight times at once. All the .cu files are compiled together, once for each LANE_BITS of 8, 16 and 32.
//
// A lane holds the smaller of a time and CAP. In registers, 8-bit lanes are widened to 16 bits and 16-bit lanes use
// only 15, so that a sum of two never wraps. Then one instruction of sm_90 adds and takes the minimum in two lanes.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

#define INLINE __device__ __forceinline__

constexpr u32 NEVER = 0xFFFFFFFFu;
#if LANE_BITS == 8
typedef u8 lane_t;
constexpr u32 CAP = 0xFF;
#elif LANE_BITS == 16
typedef u16 lane_t;
constexpr u32 CAP = 0x7FFF;
#else
typedef u32 lane_t;
constexpr u32 CAP = NEVER;
#endif

constexpr u32 WARP = 32, LANES = 8;
constexpr u32 TILE = WARP * LANES;  // sources that are solved together
constexpr u32 WORDS = LANE_BITS == 32 ? LANES : LANES / 2;
constexpr u32 IN_FLIGHT = 32 / LANE_BITS;  // loads that a loop starts before it uses any

struct alignas(LANE_BITS == 8 ? 8 : 16) Stored {
    u64 word[sizeof(lane_t)];
};
struct Lanes {
    u32 word[WORDS];
};
struct alignas(8) Pair {
    u32 first, second;
};

INLINE u64 thread_number() { return (u64)blockIdx.x * blockDim.x + threadIdx.x; }

// A tile's sources are dealt to the threads of a warp in turn, so that those write wider numbers side by side.
// These give the source that has a place in a row of times, and the place that a source has.
INLINE u32 source_at(u32 place) { return place % LANES * WARP + place / LANES; }
INLINE u32 place_of(u32 source) { return source % WARP * LANES + source / WARP; }

INLINE u32 add_capped(u32 a, u32 b) { return min(a, ~b) + b; }

#ifdef __CUDA_ARCH__
INLINE u64 load_relaxed(const u64* place) {
    u64 value;
    asm volatile("ld.relaxed.cta.u64 %0, [%1];" : "=l"(value) : "l"(place) : "memory");
    return value;
}
INLINE void store_relaxed(u64* place, u64 value) {
    asm volatile("st.relaxed.cta.u64 [%0], %1;" : : "l"(place), "l"(value) : "memory");
}
INLINE void prefetch(const void* place) { asm volatile("prefetch.global.L1 [%0];" : : "l"(place)); }

// Does an atomicMax, where all the threads of a warp name the same place.
INLINE void raise_by_warp(u32* place, u32 value) {
#if __CUDA_ARCH__ >= 800
    value = __reduce_max_sync(0xFFFFFFFFu, value);
#else
    for (u32 apart = WARP / 2; apart; apart /= 2) value = max(value, __shfl_xor_sync(0xFFFFFFFFu, value, apart));
#endif
    if (threadIdx.x % WARP == 0) atomicMax(place, value);
}
#endif

// Returns a word with this value in each of its lanes.
INLINE u32 repeated(u32 value) { return LANE_BITS == 32 ? value : value * 0x00010001u; }

// Returns min(best, a + b) in each lane of a word.
INLINE u32 relaxed_word(u32 best, u32 a, u32 b) {
#if LANE_BITS == 32
    return a < best && b < best - a ? a + b : best;
#elif __CUDA_ARCH__ >= 900
    return __viaddmin_u16x2(a, b, best);
#else
    return __vminu2(a + b, best);
#endif
}

#define EACH_WORD _Pragma("unroll") for (u32 k = 0; k < WORDS; k++)

INLINE Lanes splat(u32 word) {
    Lanes lanes;
    EACH_WORD lanes.word[k] = word;
    return lanes;
}

INLINE Lanes far() { return splat(repeated(CAP)); }

INLINE void relax(Lanes& best, const Lanes& a, const Lanes& b) {
    EACH_WORD best.word[k] = relaxed_word(best.word[k], a.word[k], b.word[k]);
}

INLINE u32 larger_word(u32 a, u32 b) { return LANE_BITS == 32 ? max(a, b) : __vmaxu2(a, b); }

INLINE void raise_to(Lanes& top, const Lanes& other) { EACH_WORD top.word[k] = larger_word(top.word[k], other.word[k]); }

INLINE u32 greatest(const Lanes& lanes) {
    u32 word = 0;
    EACH_WORD word = larger_word(word, lanes.word[k]);
    return LANE_BITS == 32 ? word : max(word >> 16, word & 0xFFFF);
}

INLINE bool differ(const Lanes& a, const Lanes& b) {
    u32 bits = 0;
    EACH_WORD bits |= a.word[k] ^ b.word[k];
    return bits;
}

// Returns the lanes that are below `bound`, with CAP in the others.
INLINE Lanes below(Lanes lanes, const Lanes& bound) {
    EACH_WORD {
        const u32 word = lanes.word[k], limit = bound.word[k];
        lanes.word[k] |= repeated(CAP) & (LANE_BITS == 32 ? (word >= limit) * NEVER : __vcmpgeu2(word, limit));
    }
    return lanes;
}

INLINE u32 lane_of(const Lanes& lanes, u32 lane) {
    return LANE_BITS == 32 ? lanes.word[lane] : (lanes.word[lane / 2] >> (lane % 2 * 16)) & 0xFFFF;
}

INLINE Lanes unpacked(const Stored stored) {
    Lanes lanes;
    EACH_WORD {
        const u32 part = LANE_BITS == 8 ? k / 2 : k, word = stored.word[part / 2] >> (part % 2 * 32);
        lanes.word[k] = LANE_BITS == 8 ? __byte_perm(word, 0, k % 2 ? 0x4342 : 0x4140) : word;
    }
    return lanes;
}

INLINE Stored packed(Lanes lanes) {
    if (LANE_BITS == 8) {
        lanes.word[0] = __byte_perm(lanes.word[0], lanes.word[1], 0x6420);
        lanes.word[1] = __byte_perm(lanes.word[2], lanes.word[3], 0x6420);
    }
    Stored stored;
#pragma unroll
    for (u32 k = 0; k < sizeof(lane_t); k++) stored.word[k] = (u64)lanes.word[2 * k + 1] << 32 | lanes.word[2 * k];
    return stored;
}

// With RACING, another thread of the block may be storing there. Each lane then has its old value or its new one.
template <bool RACING> INLINE Stored load(const Stored* place) {
    if constexpr (RACING) {
        Stored stored;
#pragma unroll
        for (u32 k = 0; k < sizeof(lane_t); k++) stored.word[k] = load_relaxed(place->word + k);
        return stored;
    } else {
        return *place;
    }
}

INLINE void store_racing(Stored* place, const Stored stored) {
#pragma unroll
    for (u32 k = 0; k < sizeof(lane_t); k++) store_relaxed(place->word + k, stored.word[k]);
}
