"""Mean times in the chain over infected sets, without its matrix.

    h(S) = (1 + Σ_{T⊋S} P(S→T) h(T)) / (1 − P(S→S)),   and 0 once S meets the goal.

Each goal is one vector lane of h. A state splits into high bits, which name its *group*, and a few low bits.
People join independently, so P(S→T) is a high weight times a low weight. For one group we list every low move
once, and then run that list against each group above it; the two groups and the list stay in cache.

Chances are carried in pairs (p, 1 − p) and combined as p + (1 − p)p′. Nothing is ever subtracted, so a tiny β
loses no digits and β = 1 divides by nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from hpcepi.compute.arrays import aligned_zeros
from hpcepi.compute.compiling import kernel, routine
from hpcepi.compute.simd import count_ones, load, load_at, multiply_add, splat, store, store_at, trailing_zeros

MOST_LOW_BITS = 9


class Chain(NamedTuple):
    low_bits: int
    chances: np.ndarray  # (2, from, to): of transmitting in one step, and of not doing so
    low_chances: np.ndarray  # (2, to, low set): the same, from a whole set of the people who have low bits
    goal_masks: np.ndarray  # lane k's goal is met when goal_needs[k] people of goal_masks[k] are infected
    goal_needs: np.ndarray


class StateBlock(NamedTuple):
    """Sorted states that share their highest bits, with a row of values for each."""

    states: np.ndarray
    values: np.ndarray
    keys: np.ndarray  # each group's high bits
    starts: np.ndarray  # each group's first row, and the end
    rows: np.ndarray  # (group, low set): that state's row within its group


class ChainScratch(NamedTuple):
    joins: np.ndarray  # (2, person, state of the group): the chances of joining and of not
    weights: np.ndarray  # (level, state of the group): products of those over the high frontier
    frontier: np.ndarray
    move_starts: np.ndarray  # each state's low moves: the low set moved to, and its weight
    move_sets: np.ndarray
    move_weights: np.ndarray


def make_chain(chances: np.ndarray, low_bits: int, masks: np.ndarray, needs: np.ndarray) -> Chain:
    low = np.zeros((2, chances.shape[1], 1))
    low[1] = 1
    for hit, miss in zip(*chances[:, :low_bits, :, None], strict=True):
        low = np.concatenate([low, [low[0] + low[1] * hit, low[1] * miss]], axis=2)
    padding = (0, lane_count(len(masks)) - len(masks))  # a goal that needs nobody is always met
    return Chain(low_bits, chances, low, np.pad(masks, padding), np.pad(needs, padding))


def lane_count(goals: int) -> int:
    return 1 if goals == 1 else -(-goals // 4) * 4


def make_block(chain: Chain, states: np.ndarray, values: np.ndarray | None = None) -> StateBlock:
    values = aligned_zeros((len(states), len(chain.goal_masks)), float) if values is None else values
    high = states >> chain.low_bits
    starts = np.concatenate([[0], np.flatnonzero(high[1:] != high[:-1]) + 1, [len(states)]])
    rows = np.empty((len(starts) - 1, 2**chain.low_bits), np.uint16)
    _index_rows(states, starts, rows)
    return StateBlock(states, values, high[starts[:-1]] << chain.low_bits, starts, rows)


@kernel
def _index_rows(states: np.ndarray, starts: np.ndarray, rows: np.ndarray) -> None:
    for group in range(len(rows)):
        for row in range(starts[group], starts[group + 1]):
            rows[group, states[row] & uint64(rows.shape[1] - 1)] = row - starts[group]


def make_scratch(chain: Chain) -> ChainScratch:
    people, size = chain.chances.shape[1], 2**chain.low_bits
    moves = 3**chain.low_bits + 4 * size
    return ChainScratch(
        np.zeros((2, people, size)),
        np.zeros((people + 1, size)),
        np.zeros(people, np.int64),
        np.zeros(size + 1, np.uint32),
        np.zeros(moves, np.uint16),
        np.zeros(moves),
    )


@routine
def _find_joins(chain: Chain, key: int, states: np.ndarray, joins: np.ndarray) -> int:
    """Fill in each person's chances of joining each state of a group, and return who can join any."""
    low_mask, exposed = uint64(chain.low_chances.shape[2] - 1), uint64(0)
    for person in range(joins.shape[1]):
        bit = uint64(1) << uint64(person)
        if key & bit:
            continue
        hit, miss, rest = 0.0, 1.0, key
        while rest:
            other = trailing_zeros(rest)
            rest &= rest - uint64(1)
            hit = hit + miss * chain.chances[0, other, person]
            miss = miss * chain.chances[1, other, person]
        hits, misses, possible = chain.low_chances[0, person], chain.low_chances[1, person], False
        for i in range(len(states)):
            low = states[i] & low_mask
            joins[0, person, i] = 0.0 if low & bit else hit + miss * hits[low]
            joins[1, person, i] = 1.0 if low & bit else miss * misses[low]
            possible |= joins[0, person, i] > 0
        exposed |= bit if possible else uint64(0)
    return exposed


@routine
def _list_moves(low_bits: int, states: np.ndarray, work: ChainScratch) -> None:
    """List each state's low moves, staying put first. Lists are padded to fours with moves of weight 0."""
    sets, weights, end = work.move_sets, work.move_weights, uint64(0)
    for i in range(len(states)):
        first, count = end, uint64(1)
        sets[first], weights[first] = states[i] & uint64((1 << low_bits) - 1), 1.0
        for person in range(low_bits):
            hit, miss = work.joins[0, person, i], work.joins[1, person, i]
            if hit > 0:
                for move in range(first, first + count):
                    sets[move + count], weights[move + count] = sets[move] | (1 << person), weights[move] * hit
                    weights[move] *= miss
                count += count
        end = first + max(count, uint64(4))
        for move in range(first + count, end):
            sets[move], weights[move] = sets[first], 0.0
        work.move_starts[i + 1] = end


@routine
def _gather_one(
    work: ChainScratch, first: int, last: int, rows: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    """Do as `_gather` for a single lane, with four sums so that no addition waits for the one before."""
    sets, weights, starts = work.move_sets, work.move_weights, work.move_starts
    for i in range(first, last):
        if work.weights[0, i] > 0:
            a = b = c = d = splat(sums, 0.0, 1)
            for move in range(uint64(starts[i]), uint64(starts[i + 1]), uint64(4)):
                two = move + uint64(1)
                three = move + uint64(2)
                four = move + uint64(3)
                a = multiply_add(weights[move], load(values, rows[sets[move]], 1), a)
                b = multiply_add(weights[two], load(values, rows[sets[two]], 1), b)
                c = multiply_add(weights[three], load(values, rows[sets[three]], 1), c)
                d = multiply_add(weights[four], load(values, rows[sets[four]], 1), d)
            a = multiply_add(1.0, multiply_add(1.0, a, b), multiply_add(1.0, c, d))
            store(sums, i, multiply_add(work.weights[0, i], a, load(sums, i, 1)))


def _gatherer(width: int) -> Any:
    """Compile `_gather` for `width` lanes held in registers, as vectors of 16, 8 and 4.

    LLVM keeps a vector in registers only if its length is a power of 2.
    """
    has_16, has_8, has_4, at_8, at_4 = width & 16, width & 8, width & 4, width & 16, width & 24

    def gather(
        work: ChainScratch, first: int, last: int, rows: np.ndarray, values: np.ndarray, sums: np.ndarray, lane: int
    ) -> int:
        sets = work.move_sets
        weights = work.move_weights
        starts = work.move_starts
        stride = values.shape[1]
        for i in range(first, last):
            high = work.weights[0, i]
            if high == 0:
                continue
            a = splat(sums, 0.0, 16)
            b = splat(sums, 0.0, 8)
            c = splat(sums, 0.0, 4)
            for move in range(uint64(starts[i]), uint64(starts[i + 1])):
                weight, row = weights[move], rows[sets[move]] * stride + lane
                a = multiply_add(weight, load_at(values, row, 16), a) if has_16 else a
                b = multiply_add(weight, load_at(values, row + at_8, 8), b) if has_8 else b
                c = multiply_add(weight, load_at(values, row + at_4, 4), c) if has_4 else c
            place = i * stride + lane
            if has_16:
                store_at(sums, place, multiply_add(high, a, load_at(sums, place, 16)))
            if has_8:
                store_at(sums, place + at_8, multiply_add(high, b, load_at(sums, place + at_8, 8)))
            if has_4:
                store_at(sums, place + at_4, multiply_add(high, c, load_at(sums, place + at_4, 4)))
        return width

    gather.__qualname__ += f"_{width}"
    return routine(gather)


_gather_4, _gather_8, _gather_16, _gather_24, _gather_28 = map(_gatherer, (4, 8, 16, 24, 28))


@routine
def _gather(work: ChainScratch, first: int, last: int, rows: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    """Add to some states' sums their moves into one group: the high weight times the weighted low moves."""
    lane, lanes = int64(0), sums.shape[1]
    if lanes == 1:
        _gather_one(work, first, last, rows, values, sums)
        return
    while lane < lanes:
        if lanes - lane >= 28:
            lane += _gather_28(work, first, last, rows, values, sums, lane)
        elif lanes - lane >= 24:
            lane += _gather_24(work, first, last, rows, values, sums, lane)
        elif lanes - lane >= 16:
            lane += _gather_16(work, first, last, rows, values, sums, lane)
        elif lanes - lane >= 8:
            lane += _gather_8(work, first, last, rows, values, sums, lane)
        else:
            lane += _gather_4(work, first, last, rows, values, sums, lane)


@routine
def _find(keys: np.ndarray, key: int) -> int:
    low, high = 0, len(keys) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low if keys[low] == key else -1


@routine
def _weigh_top(joins: np.ndarray, size: int, exposed: int, joining: int, weights: np.ndarray) -> None:
    """Fill in each state's chance that, of the `exposed` people with top bits, exactly those `joining` are infected."""
    for i in range(size):
        weights[i] = 1.0
    while exposed:
        person = trailing_zeros(exposed)
        exposed &= exposed - uint64(1)
        factors = joins[0 if (joining >> person) & uint64(1) else 1, person]
        for i in range(size):
            weights[i] *= factors[i]


@routine
def _solve_group(chain: Chain, block: StateBlock, group: int, exposed: int, work: ChainScratch) -> None:
    """Solve a group's states from the last back, turning each one's sums into its values."""
    first = block.starts[group]
    values = block.values[first:]
    for i in range(block.starts[group + 1] - first - 1, -1, -1):
        work.move_weights[work.move_starts[i]] = 0  # the divisor accounts for staying put
        _gather(work, i, i + 1, block.rows[group], values, values)
        leave, stay, rest = 0.0, 1.0, exposed
        while rest:
            person = trailing_zeros(rest)
            rest &= rest - uint64(1)
            leave, stay = leave + stay * work.joins[0, person, i], stay * work.joins[1, person, i]
        for lane in range(values.shape[1]):
            met = leave == 0 or count_ones(block.states[first + i] & chain.goal_masks[lane]) >= chain.goal_needs[lane]
            values[i, lane] = 0.0 if met else (1 + values[i, lane]) / leave


@kernel
def pull(
    chain: Chain, block_bits: int, block: StateBlock, groups: np.ndarray, above: StateBlock, work: ChainScratch
) -> None:
    """Add up the moves from some `groups` of `block` into the block `above`. Until solved, `block.values` are sums.

    A block's states differ only in their lowest `block_bits`. When `above` is the block itself, all other blocks
    must have been pulled already and `groups` must descend; each group is then solved in turn.
    """
    top = ~uint64(0) << uint64(block_bits)
    joining = above.keys[0] & top & ~block.keys[0]
    for group in groups:
        key = block.keys[group]
        first = block.starts[group]
        size = block.starts[group + 1] - block.starts[group]
        states = block.states[first : first + size]
        exposed = _find_joins(chain, key, states, work.joins)
        if joining & ~exposed:
            continue
        _list_moves(chain.low_bits, states, work)
        count = 0
        for person in range(chain.low_bits, block_bits):
            work.frontier[count] = person
            count += int64((exposed >> uint64(person)) & uint64(1))
        _weigh_top(work.joins, size, exposed & top, joining, work.weights[count])
        # Count down through the subsets of the frontier. Level j holds the product over its people j and up,
        # so each step redoes only the levels whose bits changed.
        changed, target = count, key | joining
        for subset in range((1 << count) - 1, -1, -1):
            for level in range(changed - 1, -1, -1):
                person, chosen = work.frontier[level], (subset >> level) & 1
                target = (target & ~(uint64(1) << uint64(person))) | (uint64(chosen) << uint64(person))
                product = work.weights[level]
                before = work.weights[level + 1]
                factors = work.joins[1 - chosen, person]
                for i in range(size):
                    product[i] = before[i] * factors[i]
            changed = int64(trailing_zeros(uint64(subset))) + 1
            if target == key:
                _solve_group(chain, block, group, exposed, work)
                continue
            other = _find(above.keys, target)
            if other >= 0:
                values = above.values[above.starts[other] :]
                _gather(work, int64(0), size, above.rows[other], values, block.values[first:])
