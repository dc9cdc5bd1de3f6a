// Min-plus label correcting with one lane for each source, and exact sums of the results.
//
// An *item* is one tile of 128 sources in one sample, and one warp owns it from start to end. A node's row holds
// its distance from each source. Thread t owns words t, t + 32, ... of every row, so each load of a row is
// coalesced and no distance is ever touched by two threads. The warp shares only its bitmap of dirty nodes, which
// is set by atomicOr between warp barriers. Different warps, and so different blocks, share nothing that is written.

constexpr u32 TILE = 128, WARP = 32, ALL = 0xFFFFFFFFu, BATCHES = 32;
constexpr u32 PACKED = 32 / LANE_BITS;  // lanes in a word
constexpr u32 WORDS = LANE_BITS / 8;    // words that one thread owns in a row
constexpr u32 ROW = WARP * WORDS;
constexpr u8 PENDING = 1, SOLVED = 2;

// min(best, from + length) in each packed lane, where the sum stops at the cap.
__device__ __forceinline__ u32 relax(u32 best, u32 from, u32 length) {
#if LANE_BITS == 8
    return __vminu4(best, __vaddus4(from, length * 0x01010101u));
#elif LANE_BITS == 16
    return __vminu2(best, __vaddus2(from, length * 0x00010001u));
#else
    return from < best && length < best - from ? from + length : best;
#endif
}

__device__ __forceinline__ u32 unpack(u32 word, u32 part) { return (word >> (part * LANE_BITS % 32)) & CAP; }

// This thread's lanes of one node pull from all its neighbours. Returns whether any improved.
__device__ __forceinline__ bool pull(
    u32* own, u32 node, const u32* __restrict__ starts, const u32* __restrict__ tails, const lane_t* __restrict__ lengths)
{
    u32 best[WORDS], before[WORDS];
#pragma unroll
    for (u32 k = 0; k < WORDS; k++) best[k] = before[k] = own[(u64)node * ROW + k * WARP];
    const u32 end = starts[node + 1];
#pragma unroll 4  // several rows in flight, to hide the latency of memory
    for (u32 arc = starts[node]; arc < end; arc++) {
        const u32 length = lengths[arc];
        const u32* from = own + (u64)tails[arc] * ROW;
#pragma unroll
        for (u32 k = 0; k < WORDS; k++) best[k] = relax(best[k], from[k * WARP], length);
    }
    bool improved = false;
#pragma unroll
    for (u32 k = 0; k < WORDS; k++) {
        if (best[k] != before[k]) {
            own[(u64)node * ROW + k * WARP] = best[k];
            improved = true;
        }
    }
    return improved;
}

// Solves the pending items (sample, tile). One whose lanes may be too narrow stays pending.
extern "C" __global__ void solve(
    u32 people, u32 arcs, u32 tiles, u32 items,
    const u32* __restrict__ in_starts, const u32* __restrict__ tails,
    const u32* __restrict__ out_starts, const u32* __restrict__ heads, const lane_t* __restrict__ lengths,
    const u32* __restrict__ sources, const u32* __restrict__ reachable, u64 longest,
    u8* states, u32* rows, u32* bitmaps, u32* __restrict__ cover, u32* __restrict__ reach)
{
    const u64 item = thread_number() / WARP;
    if (item >= items || states[item] != PENDING) return;  // the whole warp, or none of it
    const u32 thread = threadIdx.x % WARP, chunks = (people + 31) / 32, first_lane = item % tiles * TILE;
    u32* own = rows + item * people * ROW + thread;
    u32* dirty = bitmaps + item * chunks;
    lengths += item / tiles * arcs;

    for (u64 word = 0; word < (u64)people * WORDS; word++) own[word * WARP] = ALL;
    for (u32 k = 0; k < WORDS; k++)
        for (u32 part = 0; part < PACKED; part++) {
            const u32 source = sources[first_lane + (k * WARP + thread) * PACKED + part];
            own[(u64)source * ROW + k * WARP] &= ~(CAP << (part * LANE_BITS % 32));
        }
    for (u32 chunk = thread; chunk < chunks; chunk += WARP)
        dirty[chunk] = people - 32 * chunk >= 32 ? ALL : (1u << (people % 32)) - 1;
    __syncwarp();

    // Sweep to and fro, 32 nodes at a time, so that the warp has to agree only once for each 32.
    for (bool forward = true, busy = true; busy; forward = !forward) {
        busy = false;
        for (u32 step = 0; step < chunks; step++) {
            const u32 chunk = forward ? step : chunks - 1 - step;
            u32 waiting = dirty[chunk], changed = 0;
            if (!waiting) continue;
            while (waiting) {
                const u32 bit = forward ? __ffs(waiting) - 1 : 31 - __clz(waiting);
                waiting ^= 1u << bit;
                changed |= (u32)pull(own, 32 * chunk + bit, in_starts, tails, lengths) << bit;
            }
            for (u32 span = WARP / 2; span; span /= 2) changed |= __shfl_xor_sync(ALL, changed, span);
            __syncwarp();  // everyone has read this word of the bitmap
            if (thread == 0) dirty[chunk] = 0;
            __syncwarp();
            busy |= changed != 0;
            for (; changed; changed &= changed - 1) {
                const u32 node = 32 * chunk + __ffs(changed) - 1;
                for (u32 arc = out_starts[node] + thread; arc < out_starts[node + 1]; arc += WARP)
                    atomicOr(dirty + heads[arc] / 32, 1u << (heads[arc] % 32));
            }
            __syncwarp();
        }
    }

    // Row maxima. A capped lane means "never" only if the source reached all whom it can, or if no delay could
    // have carried its latest time to the cap.
    bool doubtful = false;
    for (u32 k = 0; k < WORDS; k++) {
        u32 latest[PACKED] = {}, count[PACKED] = {};
        for (u32 node = 0; node < people; node++) {
            const u32 word = own[(u64)node * ROW + k * WARP];
#pragma unroll
            for (u32 part = 0; part < PACKED; part++) {
                const u32 time = unpack(word, part);
                count[part] += time != CAP;
                latest[part] = time != CAP && time > latest[part] ? time : latest[part];
            }
        }
#pragma unroll
        for (u32 part = 0; part < PACKED; part++) {
            const u32 lane = (k * WARP + thread) * PACKED + part;
            cover[item * TILE + lane] = latest[part];
            reach[item * TILE + lane] = count[part];
            doubtful |= count[part] != reachable[first_lane + lane] && latest[part] + longest >= CAP;
        }
    }
    doubtful = __any_sync(ALL, doubtful);
    if (thread == 0 && !doubtful) states[item] = SOLVED;
}

struct Sums {
    u64 sum = 0, squares = 0, carries = 0, missed = 0;

    __device__ __forceinline__ void add(u32 value, u32 never) {
        const u64 time = value == never ? 0 : value, square = time * time;
        sum += time, squares += square & ALL, carries += square >> 32, missed += value == never;
    }

    __device__ __forceinline__ void add_into(u64* totals, u64 stride) const {
        totals[0] += sum, totals[stride] += squares;
        if (carries) totals[2 * stride] += carries;
        if (missed) totals[3 * stride] += missed;
    }
};

// Adds the solved items into `totals` (part, tile, node, lane). Each thread owns one word's lanes, for all samples.
extern "C" __global__ void add_pairs(
    u32 people, u32 tiles, u32 samples, const u8* __restrict__ states, const u32* __restrict__ rows, u64* __restrict__ totals)
{
    const u64 tile_words = (u64)people * ROW, words = tiles * tile_words;
    for (u64 word = thread_number(); word < words; word += thread_count()) {
        Sums sums[PACKED];
        const u32 tile = word / tile_words;
        for (u32 sample = 0; sample < samples; sample++) {
            if (states[(u64)sample * tiles + tile] != SOLVED) continue;
            const u32 times = rows[sample * words + word];
#pragma unroll
            for (u32 part = 0; part < PACKED; part++) sums[part].add(unpack(times, part), CAP);
        }
#pragma unroll
        for (u32 part = 0; part < PACKED; part++) sums[part].add_into(totals + word * PACKED + part, words * PACKED);
    }
}

// Adds `values` (sample, source) into `totals` (part, batch, source). Each thread owns one batch of one source.
extern "C" __global__ void add_sources(
    u64 first_sample, u32 tiles, u32 samples, const u8* __restrict__ states, const u32* __restrict__ values, u64* __restrict__ totals)
{
    const u64 lanes = (u64)tiles * TILE;
    for (u64 job = thread_number(); job < BATCHES * lanes; job += thread_count()) {
        const u32 batch = job / lanes, lane = job % lanes;
        Sums sums;
        for (u32 sample = (batch + BATCHES - first_sample % BATCHES) % BATCHES; sample < samples; sample += BATCHES)
            if (states[(u64)sample * tiles + lane / TILE] == SOLVED) sums.add(values[sample * lanes + lane], NEVER);
        sums.add_into(totals + job, BATCHES * lanes);
    }
}
