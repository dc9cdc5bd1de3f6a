// Exact sums over samples. The parts of totals are those of hpcepi/engines/sums.py, ordered as `PARTS` in sampler.py.
//
// The samples of a stratified set may be solved in different widths of lane. So their times are first added into the
// *open* word of their set, which has the sum in its lower half and the misses in its upper. `close_sets` squares those.

constexpr u32 PARTS = 6, BATCHES = 32;

INLINE void add_some(u64* place, u64 value) {
    if (value) atomicAdd(place, value);
}

INLINE u64 open_word(u32 value) { return value == NEVER ? 1ull << 32 : value; }

// Adds the open word of a whole set, or of a single sample, into one total of each part.
INLINE void add_word(u64 (&parts)[PARTS], u64 word) {
    const u64 sum = word & NEVER, missed = word >> 32;
    parts[0] += sum;
    parts[1] += sum * sum & NEVER;
    parts[2] += sum * sum >> 32;
    parts[3] += missed;
    parts[4] += sum * missed;
    parts[5] += missed * missed;
}

// Adds `columns` columns of `values` (sample, `stride` columns), from `first_column` on, into `totals` (part, column).
// The samples make `sets` sets of `stratum_count`. A thread takes one column in one of `slices` shares of the sets.
// If they are `batched` too, into `batches` (batch, column), `slices` is a multiple of BATCHES.
extern "C" __global__ void add_values(
    u32 stride, u32 first_column, u32 columns, u64 first_set, u32 sets, u32 stratum_count, u32 slices, u32 part_count,
    u32 batched, const u32* __restrict__ values, u64* totals, u64* batches) {
    const u64 column = thread_number() % columns, slice = thread_number() / columns;
    if (slice >= slices) return;
    values += first_column + column;
    u64 parts[PARTS] = {};
#pragma unroll 4
    for (u64 set = slice; set < sets; set += slices) {
        u64 word = open_word(values[set * stratum_count * stride]);
        for (u32 member = 1; member < stratum_count; member++)
            word += open_word(values[(set * stratum_count + member) * stride]);
        add_word(parts, word);
    }
#pragma unroll
    for (u32 part = 0; part < PARTS; part++)
        if (part < part_count) add_some(totals + (u64)part * columns + column, parts[part]);
    if (batched) add_some(batches + (first_set + slice) % BATCHES * columns + column, parts[0]);
}

#if LANE_BITS == 8
typedef u32 sum_t, square_t;
#elif LANE_BITS == 16
typedef u32 sum_t;
typedef u64 square_t;
#else
typedef u64 sum_t, square_t;
#endif

// Adds the times of `count` samples, at most 2^16, into `pairs` (part, row, source). Those that overflowed are left out.
// A thread adds eight lanes in registers, over one of `slices` shares of the samples.
extern "C" __global__ void add_pairs(
    u32 row_count, u32 count, u32 slices, const u32* __restrict__ overflowed, const lane_t* __restrict__ times,
    u64* pairs) {
    const u64 columns = (u64)row_count * WARP, column = thread_number() % columns, slice = thread_number() / columns;
    if (slice >= slices) return;
    sum_t sum[LANES] = {};
    square_t squares[LANES] = {};
    u64 carries[LANES] = {};
    u32 missed[LANES] = {};
    for (u32 first = slice * IN_FLIGHT; first < count; first += slices * IN_FLIGHT) {
        Stored loaded[IN_FLIGHT] = {};
#pragma unroll
        for (u32 i = 0, sample = first; i < IN_FLIGHT; i++, sample++)
            if (sample < count && !overflowed[sample])
                loaded[i] = ((const Stored*)times)[sample * columns + column];
#pragma unroll
        for (u32 i = 0; i < IN_FLIGHT; i++) {
            const Lanes row = unpacked(loaded[i]);
#pragma unroll
            for (u32 lane = 0; lane < LANES; lane++) {
                const u32 time = lane_of(row, lane);
                const square_t square = (square_t)time * time;
                sum[lane] += time;
                squares[lane] += LANE_BITS == 32 ? square & NEVER : square;
                carries[lane] += LANE_BITS == 32 ? (u64)square >> 32 : 0;
                missed[lane] += LANE_BITS == 32 ? time == CAP : (time + 1) / ((u64)CAP + 1);
            }
        }
    }
    constexpr u64 CAP_SQUARED = (u64)CAP * CAP;
    pairs += column / WARP * TILE + column % WARP;
#pragma unroll
    for (u32 lane = 0; lane < LANES; lane++, pairs += WARP) {
        const u64 never = missed[lane], part = columns * LANES;
        add_some(pairs, sum[lane] - never * CAP);
        add_some(pairs + part, squares[lane] - never * (CAP_SQUARED & NEVER));
        add_some(pairs + 2 * part, carries[lane] - never * (CAP_SQUARED >> 32));
        add_some(pairs + 3 * part, never);
    }
}

// Does as `add_pairs` for stratified samples, into `open_pairs` (set, row, source). A thread takes STRATA samples.
extern "C" __global__ void add_to_sets(
    u32 row_count, u32 count, u64 origin, const u64* __restrict__ samples, const u32* __restrict__ overflowed,
    const lane_t* __restrict__ times, u64* open_pairs) {
    const u64 columns = (u64)row_count * WARP, column = thread_number() % columns,
              first = thread_number() / columns * STRATA, end = min(first + STRATA, (u64)count);
    open_pairs += column / WARP * TILE + column % WARP;
    u64 words[LANES] = {};
    for (u64 sample = first; sample < end; sample++) {
        if (!overflowed[sample]) {
            const Lanes row = unpacked(((const Stored*)times)[sample * columns + column]);
#pragma unroll
            for (u32 lane = 0; lane < LANES; lane++) words[lane] += open_word(widened(lane_of(row, lane)));
        }
        const u64 set = (samples[sample] - origin) / STRATA;
        if (sample + 1 < end && (samples[sample + 1] - origin) / STRATA == set) continue;
#pragma unroll
        for (u32 lane = 0; lane < LANES; lane++) {
            add_some(open_pairs + set * columns * LANES + lane * WARP, words[lane]);
            words[lane] = 0;
        }
    }
}

// Adds whole sets, `open_pairs` (set, pair), into `pairs` (part, pair).
extern "C" __global__ void close_sets(u32 sets, u32 row_count, const u64* __restrict__ open_pairs, u64* pairs) {
    const u64 pair = thread_number(), pair_count = (u64)row_count * TILE;
    if (pair >= pair_count) return;
    u64 parts[PARTS] = {};
    for (u32 set = 0; set < sets; set++) add_word(parts, open_pairs[set * pair_count + pair]);
#pragma unroll
    for (u32 part = 0; part < PARTS; part++) pairs[part * pair_count + pair] += parts[part];
}

// Copies one part of `pairs` into `matrix` (source, person), whose entries have one 32-bit word or two.
// A triangle is laid out as in hpcepi/engines/by_source/triangles.py.
extern "C" __global__ void untile(
    u32 people, u32 source_count, u32 triangle, u32 words, const u32* __restrict__ source_lanes,
    const u32* __restrict__ numbers, const u32* __restrict__ tile_starts, const u64* __restrict__ part,
    u32* __restrict__ matrix) {
    u64 entry = thread_number();
    if (entry >= (u64)source_count * people) return;
    const u32 source = entry / people, person = entry % people;
    u32 lane = source_lanes[source], node = numbers[person];
    if (triangle) {
        if (person >= source) return;
        entry = (u64)source * (source - 1) / 2 + person;
        if (node > numbers[source]) lane = source_lanes[person], node = numbers[source];
    }
    const u64 value = part[((u64)tile_starts[lane / TILE] + node) * TILE + lane % TILE];
    matrix[entry * words] = value;
    if (words == 2) matrix[entry * 2 + 1] = value >> 32;
}
