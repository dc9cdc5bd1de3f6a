// Shortest paths in one sample, with one lane for each *source*, as in hpcepi/engines/by_source/paths/sweeps.py.
//
// An *item* is one tile of sources in one sample, and one block owns it. A node's row holds its distance from each
// source, and a warp reads or writes a whole row at once. The warps take different strands of a level (levels.py).
//
// In a *triangle*, everyone is a source and times are the same both ways. A tile then needs no row beyond its last
// source, since no row depends on a later one. Each row before its first source is *mirrored*: it stands for a lane of
// an earlier tile too.

constexpr u32 ARCS_IN_FLIGHT = LANE_BITS == 32 ? 2 : 4;

// Improves one row, `best`, along some arcs that lead to it.
template <bool RACING> struct Pull {
    Lanes& best;
    const Stored* rows;

    template <u32 COUNT> INLINE void operator()(const Pair (&arcs)[COUNT]) const {
        Stored from[COUNT];
#pragma unroll
        for (u32 i = 0; i < COUNT; i++) from[i] = load<RACING>(rows + (u64)arcs[i].first * WARP);
#pragma unroll
        for (u32 i = 0; i < COUNT; i++) relax(best, unpacked(from[i]), splat(arcs[i].second));
    }
};

// Improves the rows at the far ends of some arcs by the `times` at their near end.
struct Push {
    const Lanes times;
    Stored* rows;

    template <u32 COUNT> INLINE void operator()(const Pair (&arcs)[COUNT]) const {
        Stored before[COUNT];
#pragma unroll
        for (u32 i = 0; i < COUNT; i++) before[i] = rows[(u64)arcs[i].first * WARP];
#pragma unroll
        for (u32 i = 0; i < COUNT; i++) {
            Lanes best = unpacked(before[i]);
            relax(best, times, splat(arcs[i].second));
            rows[(u64)arcs[i].first * WARP] = packed(best);
        }
    }
};

// Takes COUNT arcs at once, so that their loads overlap. If COUNT is 4, the last arc may be taken twice.
template <u32 COUNT, class Step>
INLINE void take_arcs(const Step& step, const Pair* __restrict__ listed, u32 arc, u32 end) {
    Pair arcs[COUNT];
#pragma unroll
    for (u32 i = 0; i < COUNT; i++) arcs[i] = listed[i < 3 ? arc + i : min(arc + i, end - 1)];
    step(arcs);
}

// Takes the arcs of one list, or one of several `shares` of them.
template <class Step>
INLINE void along(const Step& step, const Pair* __restrict__ listed, const Pair span, u32 share = 0, u32 shares = 1) {
    u32 arc = span.first + share * ARCS_IN_FLIGHT;
#pragma unroll 1
    for (; arc + 2 < span.second; arc += shares * ARCS_IN_FLIGHT)
        take_arcs<ARCS_IN_FLIGHT>(step, listed, arc, span.second);
    if (arc + 2 == span.second)
        take_arcs<2>(step, listed, arc, span.second);
    else if (arc < span.second)
        take_arcs<1>(step, listed, arc, span.second);
}

// Solves each item (sample, tile) into `times` (sample, row, place), where a tile's rows begin at its `tile_starts`.
// It raises each source's cover, which is first among its `answers` (sample from `origin`, answer, lane of all tiles),
// to its largest time or CAP. `climb` lists the periphery nodes above each tile's sources, lowest first.
extern "C" __global__ void __launch_bounds__(1024, 1) solve(
    u32 people, u32 core, u32 directions, u32 slots, u32 lists, u32 tiles, u32 row_count, u32 triangle,
    const u32* __restrict__ tile_starts, u32 strand_levels, const u32* __restrict__ level_strands,
    const Pair* __restrict__ strands, const u32* __restrict__ sources, u32 infected_count,
    const u32* __restrict__ infected, const u32* __restrict__ climb_starts, const u32* __restrict__ climb,
    const u8* __restrict__ climbed, const Pair* __restrict__ spans, const Pair* __restrict__ listed, u64 origin,
    const u64* __restrict__ samples, u32 answer_count, lane_t* times, u32* answers) {
    const u32 sample = blockIdx.x / tiles, tile = blockIdx.x % tiles;
    const u32 warp = threadIdx.x / WARP, warps = blockDim.x / WARP;
    times += ((u64)sample * row_count + tile_starts[tile]) * TILE;
    Stored* rows = (Stored*)times + threadIdx.x % WARP;
    const auto row = [=](u32 node) { return rows + (u64)node * WARP; };
    spans += (u64)sample * directions * lists;
    listed += (u64)sample * directions * slots;
    const u32 climb_begin = climb_starts[tile], climb_end = climb_starts[tile + 1];

    for (u32 node = warp; node < core; node += warps) *row(node) = packed(far());
    for (u32 step = climb_begin + warp; step < climb_end; step += warps) *row(climb[step]) = packed(far());
    __syncthreads();
    for (u32 i = warp; i < infected_count; i += warps) *row(infected[i]) = packed(splat(0));
    __syncthreads();
    for (u32 source = threadIdx.x; source < TILE; source += blockDim.x)
        times[(u64)sources[tile * TILE + source] * TILE + place_of(source)] = 0;
    __syncthreads();

    // Push up, one node at a time. The warps take different arcs, and so write different rows.
    for (u32 step = climb_begin; step < climb_end; step++, __syncthreads()) {
        if (step % WARP == 0 && step + threadIdx.x < climb_end && warp == 0)
            prefetch(listed + spans[climb[step + threadIdx.x]].first);
        const u32 node = climb[step];
        along(Push{unpacked(*row(node)), rows}, listed, spans[node], warp, warps);
    }
    spans += (directions - 1) * lists;  // from here on, the arcs that enter
    listed += (u64)(directions - 1) * slots;

    // Sweep the core up and down until neither way improves it. Warps read each other's rows as they improve, so the
    // number of sweeps may vary, but not the distances at which they end.
    for (u32 upward = 1, quiet = 0; core && quiet < 2; upward ^= 1) {
        bool improved = false;
        for (u32 step = warp; step < core; step += warps) {
            const u32 node = upward ? core - 1 - step : step;
            const Lanes before = unpacked(*row(node));
            Lanes best = before;
            along(Pull<true>{best, rows}, listed, spans[node + upward * people]);
            if (differ(best, before)) store_racing(row(node), packed(best)), improved = true;
        }
        quiet = __syncthreads_or(improved) ? 0 : quiet + 1;
    }

    u32* covers = answers + (samples[sample] - origin) * answer_count * tiles * TILE;
    u32* covers_by_node = covers + tiles * TILE - people;  // in a triangle
    const u32 mirrored = triangle ? sources[tile * TILE] : 0, end = tile_starts[tile + 1] - tile_starts[tile];
    Lanes top = splat(0);
    const auto note = [&](u32 node, const Lanes& final_times) {
        raise_to(top, final_times);
        if (node < mirrored) raise_by_warp(covers_by_node + node, greatest(final_times));
    };
    for (u32 node = warp; node < core; node += warps) note(node, unpacked(*row(node)));
    climbed += (u64)tile * people;
    for (u32 level = 0; level < strand_levels; level++, __syncthreads())
        for (u32 strand = level_strands[level] + warp; strand < level_strands[level + 1]; strand += warps)
            for (u32 node = strands[strand].first, last = min(strands[strand].second, end); node < last; node++) {
                if (node % WARP == 0 && node + threadIdx.x % WARP < last)
                    prefetch(listed + spans[node + threadIdx.x % WARP].first);
                const Pair span = spans[node];
                Lanes best = climbed[node] ? unpacked(*row(node)) : far();
                along(Pull<false>{best, rows}, listed, span);
                *row(node) = packed(best);
                note(node, best);
            }
#pragma unroll
    for (u32 lane = 0; lane < LANES; lane++)
        atomicMax(covers + tile * TILE + lane * WARP + threadIdx.x % WARP, lane_of(top, lane));
}
