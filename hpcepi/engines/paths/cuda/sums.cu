// Exact sums of solved items. The parts of totals are those of totals.py, in the order of `PARTS` in sampler.py.
//
// Stratified samples are first added into the *open* word of their set, which has the sum in its lower half and the
// misses in its upper. `close_sets` then squares those.

constexpr u32 PARTS = 6, BATCHES = 32;

INLINE void add_some(u64* place, u64 value) {
    if (value) atomicAdd(place, value);
}

// Adds one value into the first four parts, which lie `apart`.
INLINE void add_alone(u64* parts, u32 apart, u32 value) {
    const u64 known = value == NEVER ? 0 : value, square = known * known;
    add_some(parts, known);
    add_some(parts + apart, square & NEVER);
    add_some(parts + 2 * apart, square >> 32);
    add_some(parts + 3 * apart, value == NEVER);
}

INLINE u64 open_word(u32 value) { return value == NEVER ? 1ull << 32 : value; }

// One source's times in one sample.
struct Outbreak {
    const lane_t* __restrict__ times;
    u32 people;

    INLINE u32 operator[](u32 node) const { return times[(u64)node * TILE]; }

    // The `need`-th smallest time, found a bit at a time from the top. None is above `latest`.
    INLINE u32 time_to_infect(u32 need, u32 latest) const {
        u32 found = 0;
        for (u32 bit = 0x80000000u >> __clz(latest | 1); bit; bit >>= 1) {
            u32 earlier = 0;
#pragma unroll 8
            for (u32 node = 0; node < people; node++) earlier += (*this)[node] < found + bit;
            found += earlier < need ? bit : 0;
        }
        return found;
    }
};

INLINE u32 widened(u32 time) { return time == CAP ? NEVER : time; }

// One block for each item, and one thread for each of its sources. An item whose lanes may be too narrow stays
// pending; any other is marked as solved, and is added into
//     `totals` (answer, part, lane of all tiles): cover, reach, the goals and the curve
//     `batches` (batch, lane of all tiles): reach if `recovers`, else cover
//     `group_sums` (sample, times or missed, source's group, group) and `kept` (sample, source, person),
// where samples count from `origin`. If `together` is more than 1, `open_answers` (set, answer, lane) takes the place of
// `totals`, and each cover is also added alone into `each_cover` (part, lane).
// If `deepening`, `covers` (sample, source) gets the covers with the `depths` (sample, cut) of depths.py.
// `counts` (item, point, lane) starts as zeros. `ranks` is NEVER in spare lanes.
extern "C" __global__ void __launch_bounds__(TILE, 4) answer(
    u32 people, u32 tiles, u32 source_count, u32 recovers, u64 origin, const u64* __restrict__ samples,
    const u32* __restrict__ longest, const u32* __restrict__ reachable, const u32* __restrict__ ranks, u32 target_count,
    u32 all_targets, const u32* __restrict__ targets, u32 need_count, const u32* __restrict__ needs, u32 curve_step,
    u32 curve_points, u32 group_count, const u32* __restrict__ group_starts, const u32* __restrict__ group_nodes,
    const u32* __restrict__ source_groups, u32 keeping, const u32* __restrict__ numbers,
    const lane_t* __restrict__ times, const u32* __restrict__ largest, u8* states, u32* counts, u64* totals,
    u64* batches, u64* group_sums, u32* __restrict__ kept, u32 together, u32 answer_count, u64* open_answers,
    u64* each_cover, u32 deepening, u32 cut_count, const u32* __restrict__ cuts, const u32* __restrict__ depths,
    const u32* __restrict__ sources, u32* __restrict__ covers) {
    const u32 item = blockIdx.x, lanes = tiles * TILE, lane = item % tiles * TILE + threadIdx.x;
    if (states[item] != PENDING) return;
    const Outbreak outbreak = {times + (u64)item * people * TILE + threadIdx.x, people};
    u32 cover = largest[(u64)item * TILE + dealt(threadIdx.x)], reach = people;
    if (cover == CAP) {
        cover = 0;
#pragma unroll 8
        for (u32 node = 0; node < people; node++) {
            const u32 time = outbreak[node];
            reach -= time == CAP;
            cover = max(cover, time == CAP ? 0 : time);
        }
    }
    // A capped lane means "never" only if the source reached all whom it can, or no delay could carry it to the cap.
    if (__syncthreads_or(reach != reachable[lane] && (u64)cover + longest[item / tiles] >= CAP)) return;
    if (together > 1 && __syncthreads_or(cover >= NEVER / STRATA)) return;  // a set's sum could wrap
    if (threadIdx.x == 0) states[item] = SOLVED;
    if (ranks[lane] == NEVER) return;

    const u64 sample = samples[item / tiles];
    u64* next = (together > 1 ? open_answers + (sample - origin) / STRATA * answer_count * lanes : totals) + lane;
    const auto add_next = [&](u32 value) {
        together > 1 ? add_some(next, open_word(value)) : add_alone(next, lanes, value);
        next += together > 1 ? lanes : PARTS * lanes;
    };
    add_next(cover);
    add_next(reach);
    if (together > 1) add_alone(each_cover + lane, lanes, cover);
    add_some(batches + (together > 1 ? sample / STRATA : sample) % BATCHES * lanes + lane, recovers ? reach : cover);

    if (target_count) {
        u32 time = outbreak[targets[0]];
        for (u32 i = 1; i < target_count; i++)
            time = all_targets ? max(time, outbreak[targets[i]]) : min(time, outbreak[targets[i]]);
        add_next(widened(time));
    }
    for (u32 i = 0; i < need_count; i++) add_next(reach < needs[i] ? NEVER : outbreak.time_to_infect(needs[i], cover));
    if (curve_points) {
        counts += (u64)item * curve_points * TILE + threadIdx.x;
#pragma unroll 4
        for (u32 node = 0; node < people; node++) {
            const u32 time = outbreak[node], point = time ? (time - 1) / curve_step + 1 : 0;
            if (time != CAP && point < curve_points) atomicAdd(counts + point * TILE, 1u);
        }
        for (u32 point = 0, infected = 0; point < curve_points; point++) add_next(infected += counts[point * TILE]);
    }
    for (u32 group = 0; group < group_count; group++) {
        u64 sum = 0, missed = 0;
#pragma unroll 4
        for (u32 i = group_starts[group]; i < group_starts[group + 1]; i++) {
            const u32 time = outbreak[group_nodes[i]];
            sum += time == CAP ? 0 : time;
            missed += time == CAP;
        }
        u64* own = group_sums + ((sample - origin) * 2 * group_count + source_groups[lane]) * group_count + group;
        add_some(own, sum);
        add_some(own + group_count * group_count, missed);
    }
    if (deepening) {
        depths += (sample - origin) * cut_count;
        u64 last = cover;
#pragma unroll 4
        for (u32 cut = 0; cut < cut_count; cut++) {
            const u64 time = outbreak[cuts[cut]];
            if (time != CAP && cuts[cut] != sources[lane]) last = max(last, time + depths[cut]);
        }
        covers[(sample - origin) * source_count + ranks[lane]] = min(last, (u64)NEVER);
    }
    if (keeping) {
        kept += ((sample - origin) * source_count + ranks[lane]) * people;
        for (u32 person = 0; person < people; person++) kept[person] = widened(outbreak[numbers[person]]);
    }
}

#if LANE_BITS == 8
typedef u32 sum_t, square_t;
#elif LANE_BITS == 16
typedef u32 sum_t;
typedef u64 square_t;
#else
typedef u64 sum_t, square_t;
#endif

// Adds the solved items of `count` samples, at most 2^16, into `pairs` (part, tile, node, dealt lane).
// A thread adds eight lanes in registers, over one of `slices` shares of the samples.
extern "C" __global__ void add_pairs(
    u32 people, u32 tiles, u32 count, u32 slices, const u8* __restrict__ states, const lane_t* __restrict__ times,
    u64* pairs) {
    const u64 columns = (u64)tiles * people * WARP, column = thread_number() % columns,
              slice = thread_number() / columns;
    if (slice >= slices) return;
    states += column / WARP / people;
    sum_t sum[LANES] = {};
    square_t squares[LANES] = {};
    u64 carries[LANES] = {};
    u32 missed[LANES] = {};
    for (u32 first = slice * IN_FLIGHT; first < count; first += slices * IN_FLIGHT) {
        Stored found[IN_FLIGHT] = {};
#pragma unroll
        for (u32 i = 0, sample = first; i < IN_FLIGHT; i++, sample++)
            if (sample < count && states[sample * tiles] == SOLVED)
                found[i] = ((const Stored*)times)[sample * columns + column];
#pragma unroll
        for (u32 i = 0; i < IN_FLIGHT; i++) {
            const Lanes row = unpacked(found[i]);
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

// `add_pairs` for stratified samples, into `open_pairs` (set, tile, node, dealt lane). A thread takes STRATA samples.
extern "C" __global__ void add_to_sets(
    u32 people, u32 tiles, u32 count, u64 origin, const u64* __restrict__ samples, const u8* __restrict__ states,
    const lane_t* __restrict__ times, u64* open_pairs) {
    const u64 columns = (u64)tiles * people * WARP, column = thread_number() % columns,
              first = thread_number() / columns * STRATA, end = min(first + STRATA, (u64)count);
    states += column / WARP / people;
    open_pairs += column / WARP * TILE + column % WARP;
    u64 words[LANES] = {};
    for (u64 sample = first; sample < end; sample++) {
        if (states[sample * tiles] == SOLVED) {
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

// Adds whole sets, `opened` (set, row, column), into `closed` (row, part, column).
extern "C" __global__ void close_sets(u32 sets, u32 rows, u64 columns, const u64* __restrict__ opened, u64* closed) {
    const u64 entry = thread_number();
    if (entry >= rows * columns) return;
    u64 parts[PARTS] = {};
    for (u32 set = 0; set < sets; set++) {
        const u64 word = opened[set * (rows * columns) + entry], sum = word & NEVER, missed = word >> 32;
        parts[0] += sum;
        parts[1] += sum * sum & NEVER;
        parts[2] += sum * sum >> 32;
        parts[3] += missed;
        parts[4] += sum * missed;
        parts[5] += missed * missed;
    }
    closed += entry / columns * PARTS * columns + entry % columns;
#pragma unroll
    for (u32 part = 0; part < PARTS; part++) closed[part * columns] += parts[part];
}

// Copies one part of `pairs` into `matrix` (source, person), whose entries have one 32-bit word or two.
extern "C" __global__ void untile(
    u32 people, u32 source_count, u32 words, const u32* __restrict__ source_lanes, const u32* __restrict__ numbers,
    const u64* __restrict__ part, u32* __restrict__ matrix) {
    const u64 entry = thread_number();
    if (entry >= (u64)source_count * people) return;
    const u32 lane = source_lanes[entry / people];
    const u64 value = part[((u64)(lane / TILE) * people + numbers[entry % people]) * TILE + dealt(lane % TILE)];
    matrix[entry * words] = value;
    if (words == 2) matrix[entry * 2 + 1] = value >> 32;
}
