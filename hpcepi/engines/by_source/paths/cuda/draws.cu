// Random delays, equal bit for bit to hpcepi/model/draws/__init__.py, which explains them.

constexpr int EXPONENTIAL_BITS = 58, SCALED_BITS = 26, CELL_SHIFT = 52;
constexpr u32 STRATA = 32, STRATUM_SHIFT = 59, ORDERS = 256, ORDER_SHIFT = 51;

INLINE u64 random_bits(u64 key, u64 sample) {
    u64 bits = key + (sample + 1) * 0x9E3779B97F4A7C15ull;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ull;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBull;
    return bits ^ (bits >> 31);
}

// `orders` (order, member of a set) holds strata, and is read only if `stratum_count` is more than 1.
INLINE u64 drawn_bits(u64 key, u64 sample, u32 stratum_count, const u8* __restrict__ orders) {
    const u64 bits = random_bits(key, sample);
    if (stratum_count == 1) return bits;
    const u64 choice = random_bits(~key, sample / STRATA);
    const u64 stratum = orders[(choice >> ORDER_SHIFT) % ORDERS * STRATA + sample % STRATA] ^ (choice >> STRATUM_SHIFT);
    return stratum << STRATUM_SHIFT | (bits & ((1ull << STRATUM_SHIFT) - 1));
}

// `table` holds 257 logarithms and then 257 inverses.
INLINE u64 unit_exponential(u64 bits, const u64* __restrict__ table) {
    const int zeros = __clzll((long long)(bits | 1));
    const u64 rest = ~((bits | 1) << zeros), cell = rest >> 55;
    const u64 r = __umul64hi((rest & ((1ull << 55) - 1)) << 1, table[257 + cell]), square = __umul64hi(r, r);
    const u64 series = r + (square >> 1) + __umul64hi(square, r) / 3;
    return zeros * table[256] + table[cell] + (series >> (64 - EXPONENTIAL_BITS));
}

// Returns the time, in ticks, that the table's first entry above `value` stands for.
INLINE u64 look_up(const u64* __restrict__ table, u32 count, u64 value, u32 exact_bits) {
    u32 low = 0;
    for (u32 half; (half = count >> 1) > 0; count -= half) low += table[low + half - 1] <= value ? half : 0;
    const u32 entry = low + (table[low] <= value), octave = entry >> (exact_bits - 1), shift = octave ? octave - 1 : 0;
    const u64 ticks = ((u64)(entry - (shift << (exact_bits - 1))) << shift) + (1ull << shift >> 1);
    return ticks < NEVER ? ticks : NEVER;
}

// Fills in `lengths` (group, row, sample), and each sample's `longest` delay that transmits. A thread keeps to one
// sample, and `slices` blocks share the rows of a group. A row that is no link gets CAP.
extern "C" __global__ void draw(
    const u64* __restrict__ samples, u32 group_size, u32 slices, u32 length_rows,
    const u32* __restrict__ row_links,
    const u64* __restrict__ keys, const u64* __restrict__ scales, u32 scale_count, const u32* __restrict__ cells,
    const u64* __restrict__ logarithms, u64 offset, const u64* __restrict__ hazards, u32 hazard_count, u64 latent,
    u64 period, const u64* __restrict__ period_hazards, u32 period_count, const u64* __restrict__ period_keys,
    u32 exact_bits, u32 stratum_count, const u8* __restrict__ orders, lane_t* __restrict__ lengths,
    u32* __restrict__ longest) {
    const u32 group = blockIdx.x / slices, member = threadIdx.x % group_size,
              rows_at_once = blockDim.x / group_size;
    const u64 sample = samples[group * group_size + member];
    lengths += (u64)group * length_rows * group_size + member;
    u32 thread_longest = 0;
    for (u32 row = blockIdx.x % slices * rows_at_once + threadIdx.x / group_size; row < length_rows;
         row += slices * rows_at_once) {
        const u32 link = row_links[row];
        u32 length = CAP;
        if (link != NEVER) {
            const u64 bits = drawn_bits(keys[link], sample, stratum_count, orders);
            u64 delay = cells[bits >> CELL_SHIFT], infectious = period;
            if (delay == NEVER) {
                const u64 scaled = __umul64hi(unit_exponential(bits, logarithms), scales[scale_count > 1 ? link : 0]);
                delay = hazard_count ? look_up(hazards, hazard_count, scaled, exact_bits)
                                     : min((scaled + offset) >> SCALED_BITS, (u64)NEVER);
            }
            if (period_count) {
                const u64 period_bits = drawn_bits(period_keys[link], sample, stratum_count, orders);
                const u64 exponential = unit_exponential(period_bits, logarithms);
                const u64 scaled = exponential >> (EXPONENTIAL_BITS - SCALED_BITS);
                infectious = look_up(period_hazards, period_count, scaled, exact_bits);
            }
            if (delay <= infectious) {
                const u32 whole = min(delay + latent, (u64)NEVER);
                length = min(whole, CAP);
                thread_longest = max(thread_longest, whole);
            }
        }
        lengths[(u64)row * group_size] = length;
    }
    atomicMax(longest + group * group_size + member, thread_longest);
}
