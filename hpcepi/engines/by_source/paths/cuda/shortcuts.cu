// Kernels that turn drawn delays into each sample's short lists of useful arcs, with one lane for each *sample*.
// hpcepi/engines/by_source/paths/shortcuts.py explains the steps, and why they change no distance.
//
// One block owns a group of samples. A *team* of threads holds one arc in all of them, and is the only one to write it.
// The arcs of one level need nothing from each other, so barriers come only between levels. Level 0 is the core.

constexpr u32 HUB_SWEEPS = 4;

// One thread's lanes of an array (row, sample).
struct Column {
    Stored* first;
    u32 team_size;
    INLINE Stored* at(u32 row) const { return first + (u64)row * team_size; }
    INLINE Lanes operator[](u32 row) const { return unpacked(load<false>(at(row))); }
};

INLINE Column column_of(lane_t* groups, u32 rows, u32 team_size) {
    return {(Stored*)groups + (u64)blockIdx.x * rows * team_size + threadIdx.x % team_size, team_size};
}

// Returns the least, over steps `begin` to `end`, of the sum of the two rows that `rows_of` names. The last step may be
// repeated, which is harmless.
template <bool RACING, class Rows>
INLINE Lanes least_sum(Column a, Column b, u32 begin, u32 end, Lanes best, Rows rows_of) {
    for (u32 step = begin; step < end; step += IN_FLIGHT) {
        Pair rows[IN_FLIGHT];
        Stored one[IN_FLIGHT], two[IN_FLIGHT];
#pragma unroll
        for (u32 i = 0; i < IN_FLIGHT; i++) rows[i] = rows_of(min(step + i, end - 1));
#pragma unroll
        for (u32 i = 0; i < IN_FLIGHT; i++)
            one[i] = load<false>(a.at(rows[i].first)), two[i] = load<RACING>(b.at(rows[i].second));
#pragma unroll
        for (u32 i = 0; i < IN_FLIGHT; i++) relax(best, unpacked(one[i]), unpacked(two[i]));
    }
    return best;
}

// Going up, let each arc stand for the routes through the nodes below it.
extern "C" __global__ void __launch_bounds__(1024, 1) add_shortcuts(
    u32 team_size, u32 directions, u32 arcs, u32 levels, const u32* __restrict__ level_arcs,
    const u32* __restrict__ support_starts, const Pair* __restrict__ supports, lane_t* lengths) {
    const Column length = column_of(lengths, directions * arcs, team_size);
    for (u32 level = levels; level--; __syncthreads())
        for (u32 direction = 0; direction < directions; direction++) {
            const u32 along = direction * arcs, against = (directions - 1 - direction) * arcs;
            for (u32 arc = level_arcs[level] + threadIdx.x / team_size; arc < level_arcs[level + 1];
                 arc += blockDim.x / team_size) {
                const u32 begin = support_starts[arc], end = support_starts[arc + 1];
                if (begin == end) continue;
                *length.at(along + arc) =
                    packed(least_sum<false>(length, length, begin, end, length[along + arc], [=](u32 i) {
                        const Pair support = supports[i];
                        return Pair{against + support.first, along + support.second};
                    }));
            }
        }
}

// Fills in `routes` (direction, core node, hub) with the lengths of some real routes to the hubs, and from them.
// Teams read each other's rows as they improve. A hub's route to itself is left at CAP.
extern "C" __global__ void __launch_bounds__(1024, 1) find_routes(
    u32 team_size, u32 people, u32 core, u32 directions, u32 arcs, u32 slots, u32 hubs,
    const u32* __restrict__ slot_starts, const u32* __restrict__ slot_nodes, const u32* __restrict__ slot_places,
    lane_t* lengths, lane_t* routes) {
    const u32 team = threadIdx.x / team_size, teams = blockDim.x / team_size, jobs = core * hubs;
    const Column length = column_of(lengths, directions * arcs, team_size);
    for (u32 direction = 0; direction < directions; direction++) {
        const Column route = {column_of(routes, directions * jobs, team_size).at(direction * jobs), team_size};
        const u32* places = slot_places + (u64)direction * slots;
        for (u32 job = team; job < jobs; job += teams)
            *route.at(job) = packed(job / hubs == job % hubs ? splat(0) : far());
        __syncthreads();
        for (u32 sweep = 0; sweep < HUB_SWEEPS; sweep++, __syncthreads())
            for (u32 step = team; step < jobs; step += teams) {
                const u32 job = sweep % 2 ? jobs - 1 - step : step, hub = job % hubs,
                          list = job / hubs + sweep % 2 * people;
                const Lanes best = least_sum<true>(
                    length, route, slot_starts[list], slot_starts[list + 1], route[job],
                    [=](u32 slot) { return Pair{places[slot], slot_nodes[slot] * hubs + hub}; });
                store_racing(route.at(job), packed(best));
            }
        for (u32 hub = team; hub < hubs; hub += teams) *route.at(hub * hubs + hub) = packed(far());
    }
}

// Going down, find each arc's best detour: through a hub in the core, and elsewhere through another higher neighbour.
// `useful` gets the arcs that beat theirs, with CAP for the rest. `slack` is 1 where delays can be 0.
extern "C" __global__ void __launch_bounds__(1024, 1) mark_useful(
    u32 team_size, u32 core, u32 directions, u32 arcs, u32 levels, u32 hubs, u32 slack,
    const u32* __restrict__ level_arcs, const u32* __restrict__ arc_owners, const u32* __restrict__ slot_starts,
    const u32* __restrict__ slot_nodes, const u32* __restrict__ slot_places, const u32* __restrict__ triangle_starts,
    const u32* __restrict__ triangles, lane_t* lengths, lane_t* routes, lane_t* shortened, lane_t* useful) {
    const u32 rows = directions * arcs;
    const Column length = column_of(lengths, rows, team_size), shortest = column_of(shortened, rows, team_size),
                 kept = column_of(useful, rows, team_size);
    const Column route = column_of(routes, directions * core * hubs, team_size);
    for (u32 level = 0; level < levels; level++, __syncthreads())
        for (u32 direction = 0; direction < directions; direction++) {
            const u32 opposite = directions - 1 - direction, along = direction * arcs, against = opposite * arcs;
            for (u32 arc = level_arcs[level] + threadIdx.x / team_size; arc < level_arcs[level + 1];
                 arc += blockDim.x / team_size) {
                const u32 node = arc_owners[arc];
                Lanes detour;
                if (level == 0) {
                    const u32 lower = (direction * core + node) * hubs,
                              higher = (opposite * core + slot_nodes[arc]) * hubs;
                    detour = least_sum<false>(
                        route, route, 0, hubs, far(), [=](u32 hub) { return Pair{lower + hub, higher + hub}; });
                } else {
                    const u32 degree = slot_starts[node + 1] - slot_starts[node];
                    const u32 first = slot_places[slot_starts[node]], i = arc - first;
                    const u32* closing = triangles + triangle_starts[node];
                    detour = least_sum<false>(length, shortest, 0, degree - 1, far(), [=](u32 step) {
                        const u32 j = step + (step >= i), later = max(i, j);
                        return Pair{
                            along + first + j,
                            (j < i ? against : along) + closing[later * (later - 1) / 2 + min(i, j)]};
                    });
                }
                Lanes direct = length[along + arc], bound = far();
                relax(bound, detour, splat(repeated(slack)));
                *kept.at(along + arc) = packed(below(direct, bound));
                relax(direct, detour, splat(0));
                *shortest.at(along + arc) = packed(direct);
            }
        }
}

// Writes out the useful arcs of `count` samples from `first` on: `listed` (sample, direction, slot) gets each one's
// other end and its length, and `spans` (sample, direction, list) where each list begins and ends in that.
// A thread packs `chunk` lists of one sample into the room that the hierarchy has for them.
extern "C" __global__ void list_arcs(
    u32 group_size, u32 first, u32 count, u32 directions, u32 arcs, u32 slots, u32 lists, u32 chunk,
    const u32* __restrict__ slot_starts, const u32* __restrict__ slot_nodes, const u32* __restrict__ slot_places,
    const lane_t* __restrict__ useful, Pair* __restrict__ spans, Pair* __restrict__ listed) {
    const u32 sample = thread_number() % count, job = thread_number() / count, direction = job % directions;
    const u32 member = first + sample, first_list = job / directions * chunk;
    if (first_list >= lists) return;
    useful += (u64)(member / group_size) * directions * arcs * group_size + member % group_size;
    slot_places += (u64)direction * slots;
    spans += ((u64)sample * directions + direction) * lists;
    listed += ((u64)sample * directions + direction) * slots;
    u32 end = slot_starts[first_list];
    for (u32 list = first_list; list < min(first_list + chunk, lists); list++) {
        const u32 begin = end;
#pragma unroll 4
        for (u32 slot = slot_starts[list]; slot < slot_starts[list + 1]; slot++) {
            const u32 length = useful[(u64)slot_places[slot] * group_size];
            if (length != CAP) listed[end++] = Pair{slot_nodes[slot], repeated(length)};
        }
        spans[list] = Pair{begin, end};
    }
}
