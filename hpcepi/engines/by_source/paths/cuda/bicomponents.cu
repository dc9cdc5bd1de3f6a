// Small bicomponents, and covering times on the whole network, as in small.py and covers.py of
// hpcepi/engines/by_source/paths/bicomponents/. They are launched with 32-bit lanes.
//
// One block owns a sample, and a thread takes one slot at a time. Bicomponents that are equally deep in the tree need
// nothing from each other, so barriers come only between those levels.
// `deepest`, `second` and `to_head` are indexed by sample and person, and `within` by sample and slot.

// Returns the time plus the depth, or 0 if the time is NEVER.
INLINE u32 through(u32 time, u32 depth) { return time == NEVER ? 0 : add_capped(time, depth); }

// Adds a solved bicomponent to what hangs from its head. In whatever order they come, the two largest depths are left.
INLINE void hang(u32* deepest, u32* second, u32 depth) { atomicMax(second, min(atomicMax(deepest, depth), depth)); }

// Finds the times from each slot of a part to the others in its bicomponent, by a push up and a pull down.
// Those from a slot lie in `times` (sample, entry) from its `time_starts` on, a bicomponent's size apart, by node.
// Its first `pair_counts` times, by slot, are copied into `pair_times` (sample, pair) from its `pair_starts` on.
// `never` counts the times that are NEVER.
extern "C" __global__ void solve_small(
    u32 people, u32 directions, u32 slots, u32 length_rows, u32 group_size, u32 time_count, u32 pair_count,
    const u32* __restrict__ numbers, const u32* __restrict__ first_slots, const u32* __restrict__ first_nodes,
    const u32* __restrict__ sizes, const u32* __restrict__ time_starts, const u32* __restrict__ pair_starts,
    const u32* __restrict__ pair_counts, const u32* __restrict__ slot_starts, const u32* __restrict__ slot_nodes,
    const u32* __restrict__ slot_places, const lane_t* __restrict__ lengths, u32* times, u32* __restrict__ pair_times,
    u64* never) {
    const u64 sample = blockIdx.x;
    lengths += sample / group_size * length_rows * group_size + sample % group_size;
    const u32 *leaving = slot_places, *entering = slot_places + (directions - 1) * slots;
    u64 missed = 0;
    for (u32 slot = threadIdx.x; slot < people; slot += blockDim.x) {
        const u32 first = first_nodes[slot], size = sizes[slot];
        u32* row = times + sample * time_count + time_starts[slot];
        const auto time_to = [=](u32 node) -> u32& { return row[(node - first) * size]; };
        for (u32 node = first; node < first + size; node++) time_to(node) = node == numbers[slot] ? 0 : NEVER;
        for (u32 node = numbers[slot]; node > first; node--) {
            const u32 time = time_to(node);
            for (u32 arc = slot_starts[node]; time != NEVER && arc < slot_starts[node + 1]; arc++) {
                u32& further = time_to(slot_nodes[arc]);
                further = min(further, add_capped(time, lengths[(u64)leaving[arc] * group_size]));
            }
        }
        for (u32 node = first; node < first + size; node++) {
            u32 best = time_to(node);
            for (u32 arc = slot_starts[node]; arc < slot_starts[node + 1]; arc++)
                best = min(best, add_capped(time_to(slot_nodes[arc]), lengths[(u64)entering[arc] * group_size]));
            time_to(node) = best;
            missed += best == NEVER;
        }
        for (u32 other = 0; other < pair_counts[slot]; other++)
            pair_times[sample * pair_count + pair_starts[slot] + other] = time_to(numbers[first_slots[slot] + other]);
    }
    add_some(never, missed);
}

// Goes up through a part's solved bicomponents. `rising_slots` lists its slots, level by level from the deepest.
// `is_head` marks those of heads, and `members` gives each slot's person.
extern "C" __global__ void climb_small(
    u32 network_people, u32 network_slots, u32 first_slot, u32 time_count, u32 tree_levels,
    const u32* __restrict__ level_slots, const u32* __restrict__ rising_slots, const u32* __restrict__ members,
    const u32* __restrict__ is_head, const u32* __restrict__ numbers, const u32* __restrict__ first_slots,
    const u32* __restrict__ first_nodes, const u32* __restrict__ sizes, const u32* __restrict__ time_starts,
    const u32* __restrict__ times, u32* deepest, u32* second, u32* within, u32* to_head) {
    const u64 sample = blockIdx.x, first_person = sample * network_people;
    deepest += first_person, second += first_person, to_head += first_person;
    within += sample * network_slots + first_slot;
    for (u32 level = 0; level < tree_levels; level++, __syncthreads())
        for (u32 step = level_slots[level] + threadIdx.x; step < level_slots[level + 1]; step += blockDim.x) {
            const u32 slot = rising_slots[step], first = first_slots[slot], size = sizes[slot], person = members[slot];
            const u32* row = times + sample * time_count + time_starts[slot];
            const auto time_to = [=](u32 other) { return row[(numbers[other] - first_nodes[slot]) * size]; };
            u32 last = 0;
            for (u32 other = first; other < first + size; other++)
                if (other != slot)
                    last = max(last, through(time_to(other), is_head[other] ? 0 : deepest[members[other]]));
            within[slot] = last;
            if (is_head[slot])
                hang(deepest + person, second + person, last);
            else if (is_head[first])
                to_head[person] = time_to(first);
        }
}

// Notes the `answers` of a large bicomponent, with one thread for each sample and gate.
// If it `hangs`, its head is the first gate, and the time to that head is the third answer.
extern "C" __global__ void climb_large(
    u32 network_people, u32 network_slots, u32 count, u32 source_count, u32 tiles, u32 answer_count, u32 hangs,
    const u32* __restrict__ source_lanes, const u32* __restrict__ gate_slots, const u32* __restrict__ gate_people,
    const u32* __restrict__ answers, u32* deepest, u32* second, u32* within, u32* to_head) {
    const u64 sample = thread_number() / source_count, gate = thread_number() % source_count, lanes = tiles * TILE;
    if (sample >= count) return;
    answers += sample * answer_count * lanes + source_lanes[gate];
    const u64 person = sample * network_people + gate_people[gate];
    within[sample * network_slots + gate_slots[gate]] = answers[0];
    if (hangs && gate == 0)
        hang(deepest + person, second + person, answers[0]);
    else if (hangs)
        to_head[person] = answers[2 * lanes];
}

// Goes down the tree, so that each person learns of the last case beyond their home's head, and then fills in `covers`
// (sample, source). `falling_people` lists those whose home has a head, level by level. For each of them, `head_people`
// gives that head, and `head_slots` the head's slot in that bicomponent. `latest` is raised to the largest cover.
extern "C" __global__ void read_covers(
    u32 network_people, u32 network_slots, u32 tree_levels, u32 source_count, const u32* __restrict__ level_people,
    const u32* __restrict__ falling_people, const u32* __restrict__ head_people, const u32* __restrict__ head_slots,
    const u32* __restrict__ home_slots, const u32* __restrict__ source_people, const u32* __restrict__ deepest,
    const u32* __restrict__ second, const u32* __restrict__ to_head, u32* within, u32* __restrict__ covers,
    u32* latest) {
    const u64 sample = blockIdx.x, first_person = sample * network_people;
    deepest += first_person, second += first_person, to_head += first_person;
    within += sample * network_slots;
    for (u32 level = 0; level < tree_levels; level++, __syncthreads())
        for (u32 step = level_people[level] + threadIdx.x; step < level_people[level + 1]; step += blockDim.x) {
            const u32 person = falling_people[step], head = head_people[step], slot = home_slots[person];
            const u32 beside = within[head_slots[step]] == deepest[head] ? second[head] : deepest[head];
            const u32 beyond = max(beside, within[home_slots[head]]);
            within[slot] = max(within[slot], through(to_head[person], beyond));
        }
    u32 largest = 0;
    for (u32 source = threadIdx.x; source < source_count; source += blockDim.x) {
        const u32 person = source_people[source], cover = max(deepest[person], within[home_slots[person]]);
        covers[sample * source_count + source] = cover;
        largest = max(largest, cover);
    }
    raise_by_warp(latest, largest);
}
