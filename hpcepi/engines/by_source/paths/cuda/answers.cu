// Kernels that measure the cover, the reach, the goals and the curve, with one block for each solved item (sweeps.cu).
// They write into `answers` (sample, answer, lane of all tiles), which starts as zeros and counts samples from `origin`.

INLINE u32 widened(u32 time) { return time == CAP ? NEVER : time; }

// One source's times in one sample.
struct Outbreak {
    const lane_t* __restrict__ times;
    u32 people;

    INLINE u32 operator[](u32 node) const { return times[(u64)node * TILE]; }

    // Returns the `need`-th smallest time, found a bit at a time from the top. No time is above `latest`.
    INLINE u32 time_to_infect(u32 need, u32 latest) const {
        u32 time = 0;
        for (u32 bit = 0x80000000u >> __clz(latest | 1); bit; bit >>= 1) {
            u32 earlier = 0;
#pragma unroll 8
            for (u32 node = 0; node < people; node++) earlier += (*this)[node] < time + bit;
            time += earlier < need ? bit : 0;
        }
        return time;
    }
};

// Finishes the covers that `solve` began, and counts the reach, with one thread for each source.
// A sample for which these lanes may be too narrow is marked as `overflowed`, and the later kernels leave it out.
extern "C" __global__ void __launch_bounds__(TILE, 4) check_lanes(
    u32 people, u32 tiles, u32 row_count, u32 triangle, u32 stratum_count, u32 answer_count, u64 origin,
    const u64* __restrict__ samples, const u32* __restrict__ longest, const u32* __restrict__ reachable,
    const lane_t* __restrict__ times, u32* __restrict__ answers, u32* overflowed) {
    const u32 sample = blockIdx.x / tiles, tile = blockIdx.x % tiles, lanes = tiles * TILE;
    const u32 lane = tile * TILE + source_at(threadIdx.x);
    answers += (samples[sample] - origin) * answer_count * lanes + lane;
    u32 cover = answers[0], reach = people;
    bool fits = cover != CAP;
    if (!fits && !triangle) {
        const Outbreak outbreak = {times + ((u64)sample * row_count + tile * people) * TILE + threadIdx.x, people};
        cover = 0;
#pragma unroll 8
        for (u32 node = 0; node < people; node++) {
            const u32 time = outbreak[node];
            reach -= time == CAP;
            cover = max(cover, time == CAP ? 0 : time);
        }
        answers[0] = cover;
        // A capped lane means "never" only if the source reached all whom it can, or no delay could carry it to the cap.
        fits = reach == reachable[lane] || (u64)cover + longest[sample] < CAP;
    }
    answers[lanes] = reach;
    const bool could_wrap_a_set = stratum_count > 1 && cover >= NEVER / STRATA;
    if (!fits || could_wrap_a_set) atomicMax(overflowed + sample, 1u);
}

// Answers the further questions, with one thread for each source. It also fills in `group_sums` (sample, times or
// missed, source's group, group) and, if `keeping`, `kept` (sample, source, person). `ranks` is NEVER in spare lanes.
extern "C" __global__ void __launch_bounds__(TILE, 4) answer(
    u32 people, u32 tiles, u32 source_count, u32 answer_count, u64 origin, const u64* __restrict__ samples,
    const u32* __restrict__ overflowed, const u32* __restrict__ ranks, u32 target_count, u32 all_targets,
    const u32* __restrict__ targets, u32 need_count, const u32* __restrict__ needs, u32 curve_step, u32 curve_points,
    u32 group_count, const u32* __restrict__ group_starts, const u32* __restrict__ group_nodes,
    const u32* __restrict__ source_groups, u32 keeping, const u32* __restrict__ numbers,
    const lane_t* __restrict__ times, u32* answers, u64* group_sums, u32* __restrict__ kept) {
    const u32 item = blockIdx.x, lanes = tiles * TILE, lane = item % tiles * TILE + source_at(threadIdx.x);
    if (overflowed[item / tiles] || ranks[lane] == NEVER) return;
    const Outbreak outbreak = {times + (u64)item * people * TILE + threadIdx.x, people};
    const u64 sample = samples[item / tiles] - origin;
    answers += sample * answer_count * lanes + lane;
    const u32 cover = answers[0], reach = answers[lanes];
    answers += 2 * lanes;

    if (target_count) {
        u32 time = outbreak[targets[0]];
        for (u32 i = 1; i < target_count; i++)
            time = all_targets ? max(time, outbreak[targets[i]]) : min(time, outbreak[targets[i]]);
        *answers = widened(time);
        answers += lanes;
    }
    for (u32 i = 0; i < need_count; i++, answers += lanes)
        *answers = reach < needs[i] ? NEVER : outbreak.time_to_infect(needs[i], cover);
    if (curve_points) {
#pragma unroll 4
        for (u32 node = 0; node < people; node++) {
            const u32 time = outbreak[node], point = time ? (time - 1) / curve_step + 1 : 0;
            if (time != CAP && point < curve_points) atomicAdd(answers + (u64)point * lanes, 1u);
        }
        for (u32 point = 0, infected = 0; point < curve_points; point++, answers += lanes)
            *answers = infected += *answers;
    }
    for (u32 group = 0; group < group_count; group++) {
        u64 sum = 0, missed = 0;
#pragma unroll 4
        for (u32 i = group_starts[group]; i < group_starts[group + 1]; i++) {
            const u32 time = outbreak[group_nodes[i]];
            sum += time == CAP ? 0 : time;
            missed += time == CAP;
        }
        u64* sums = group_sums + (sample * 2 * group_count + source_groups[lane]) * group_count + group;
        if (sum) atomicAdd(sums, sum);
        if (missed) atomicAdd(sums + group_count * group_count, missed);
    }
    if (keeping) {
        kept += (sample * source_count + ranks[lane]) * people;
        for (u32 person = 0; person < people; person++) kept[person] = widened(outbreak[numbers[person]]);
    }
}

// Raises the covers by the depths of what hangs from the nodes, as in hpcepi/engines/by_source/paths/answers.py.
// A node's depth is in its column of `depths` (sample, column), and `deep_nodes` lists the rows that matter, in order.
extern "C" __global__ void __launch_bounds__(TILE, 4) add_depths(
    u32 people, u32 tiles, u32 row_count, u32 triangle, u32 answer_count, u64 origin, const u64* __restrict__ samples,
    const u32* __restrict__ overflowed, const u32* __restrict__ tile_starts, const u32* __restrict__ sources,
    u32 deep_count, const u32* __restrict__ deep_nodes, const u32* __restrict__ depth_columns, u32 depth_stride,
    const u32* __restrict__ depths, const lane_t* __restrict__ times, u32* answers) {
    const u32 sample = blockIdx.x / tiles, tile = blockIdx.x % tiles, first_lane = tile * TILE + threadIdx.x % WARP;
    if (overflowed[sample]) return;
    const Stored* rows = (const Stored*)times + ((u64)sample * row_count + tile_starts[tile]) * WARP + threadIdx.x % WARP;
    const u32 mirrored = triangle ? sources[tile * TILE] : 0, end = tile_starts[tile + 1] - tile_starts[tile];
    u32* covers = answers + (samples[sample] - origin) * answer_count * tiles * TILE;
    depths += (samples[sample] - origin) * depth_stride;
    const auto depth_of = [=](u32 node) { return depth_columns[node] == NEVER ? 0 : depths[depth_columns[node]]; };

    u32 lane_nodes[LANES], lane_depths[LANES], last[LANES] = {};
#pragma unroll
    for (u32 lane = 0; lane < LANES; lane++) {
        lane_nodes[lane] = sources[first_lane + lane * WARP];
        lane_depths[lane] = depth_of(lane_nodes[lane]);
    }
    for (u32 step = threadIdx.x / WARP; step < deep_count && deep_nodes[step] < end; step += blockDim.x / WARP) {
        const u32 node = deep_nodes[step];
        const Lanes row = unpacked(rows[(u64)node * WARP]);
        if (const u32 depth = depth_of(node)) {
#pragma unroll
            for (u32 lane = 0; lane < LANES; lane++)
                if (lane_of(row, lane) != CAP && node != lane_nodes[lane])
                    last[lane] = max(last[lane], add_capped(lane_of(row, lane), depth));
        }
        if (node < mirrored) {
            u32 farthest = 0;
#pragma unroll
            for (u32 lane = 0; lane < LANES; lane++)
                farthest = max(farthest, add_capped(lane_of(row, lane), lane_depths[lane]));
            raise_by_warp(covers + tiles * TILE - people + node, farthest);
        }
    }
#pragma unroll
    for (u32 lane = 0; lane < LANES; lane++) atomicMax(covers + first_lane + lane * WARP, last[lane]);
}
