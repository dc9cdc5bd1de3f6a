// Shortest paths in one sample, with one lane for each *source*, as in hpcepi/engines/paths/sweeps.py.
//
// An *item* is one tile of sources in one sample, and one block owns it. A node's row holds its distance from each
// source, and a warp reads or writes a whole row at once. The warps take different nodes of a level.

constexpr u8 PENDING = 1, SOLVED = 2;

template <bool RACING, u32 COUNT>
INLINE void pull_some(Lanes& best, const Stored* rows, const Pair* __restrict__ listed, u32 arc, u32 end) {
    Pair arcs[COUNT];
    Stored from[COUNT];
#pragma unroll
    for (u32 i = 0; i < COUNT; i++) arcs[i] = listed[min(arc + i, end - 1)];
#pragma unroll
    for (u32 i = 0; i < COUNT; i++) from[i] = load<RACING>(rows + (u64)arcs[i].first * WARP);
#pragma unroll
    for (u32 i = 0; i < COUNT; i++) relax(best, unpacked(from[i]), splat(arcs[i].second));
}

// Improves `best` along the arcs of one list.
template <bool RACING>
INLINE void pull(Lanes& best, const Stored* rows, const Pair* __restrict__ listed, const Pair span) {
    constexpr u32 MOST = LANE_BITS == 32 ? 2 : 4;
    u32 arc = span.first;
#pragma unroll 1
    for (; arc + 2 < span.second; arc += MOST) pull_some<RACING, MOST>(best, rows, listed, arc, span.second);
    if (arc + 2 == span.second)
        pull_some<RACING, 2>(best, rows, listed, arc, span.second);
    else if (arc < span.second)
        pull_some<RACING, 1>(best, rows, listed, arc, span.second);
}

// Solves the pending items (sample, tile) into `times` (item, node, lane), and raises `largest` (item, dealt lane) to
// the largest of each lane. `climb` lists the periphery nodes above each tile's sources, lowest first.
extern "C" __global__ void __launch_bounds__(1024, 1) solve(
    u32 people, u32 core, u32 directions, u32 slots, u32 lists, u32 levels, u32 tiles,
    const u32* __restrict__ level_nodes, const u32* __restrict__ sources, u32 infected_count,
    const u32* __restrict__ infected, const u32* __restrict__ climb_starts, const u32* __restrict__ climb,
    const u8* __restrict__ climbed, const Pair* __restrict__ spans, const Pair* __restrict__ listed,
    const u8* __restrict__ states, lane_t* times, u32* __restrict__ largest) {
    const u32 item = blockIdx.x, tile = item % tiles, warp = threadIdx.x / WARP, warps = blockDim.x / WARP;
    if (states[item] != PENDING) return;
    times += (u64)item * people * TILE;
    Stored* rows = (Stored*)times + threadIdx.x % WARP;
    const auto row = [=](u32 node) { return rows + (u64)node * WARP; };
    spans += (u64)(item / tiles) * directions * lists;
    listed += (u64)(item / tiles) * directions * slots;
    const u32 climb_begin = climb_starts[tile], climb_end = climb_starts[tile + 1];

    for (u32 node = warp; node < core; node += warps) *row(node) = packed(far());
    for (u32 step = climb_begin + warp; step < climb_end; step += warps) *row(climb[step]) = packed(far());
    __syncthreads();
    for (u32 i = warp; i < infected_count; i += warps) *row(infected[i]) = packed(splat(0));
    __syncthreads();
    for (u32 lane = threadIdx.x; lane < TILE; lane += blockDim.x)
        times[(u64)sources[tile * TILE + lane] * TILE + lane] = 0;
    __syncthreads();

    // Push up, one node at a time. The warps take different arcs, and so write different rows.
    for (u32 step = climb_begin; step < climb_end; step++, __syncthreads()) {
        const u32 node = climb[step];
        const Pair span = spans[node];
        for (u32 arc = span.first + warp; arc < span.second; arc += warps) {
            const Pair upward = listed[arc];
            Lanes best = unpacked(*row(upward.first));
            relax(best, unpacked(*row(node)), splat(upward.second));
            *row(upward.first) = packed(best);
        }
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
            pull<true>(best, rows, listed, spans[node + upward * people]);
            if (differ(best, before)) store_racing(row(node), packed(best)), improved = true;
        }
        quiet = __syncthreads_or(improved) ? 0 : quiet + 1;
    }

    Lanes top = splat(0);
    for (u32 node = warp; node < core; node += warps) raise_to(top, unpacked(*row(node)));
    climbed += (u64)tile * people;
    for (u32 level = 1; level < levels; level++, __syncthreads())
        for (u32 node = level_nodes[level] + warp, end = level_nodes[level + 1]; node < end; node += warps) {
            const Pair span = spans[node];
            Lanes best = climbed[node] ? unpacked(*row(node)) : far();
            pull<false>(best, rows, listed, span);
            *row(node) = packed(best);
            raise_to(top, best);
        }
#pragma unroll
    for (u32 lane = 0; lane < LANES; lane++)
        atomicMax(largest + (u64)item * TILE + dealt(threadIdx.x % WARP * LANES + lane), lane_of(top, lane));
}
