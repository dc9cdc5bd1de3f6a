"""The definition of the draws on time-stamped contacts, in NumPy. The compiled scan must give these very bits.

Each link has a keyed stream for each sample and each loop of the recording. The stream skips geometrically through
the link's records, from the last to the first, so a sample costs little more than its *open* records, and nothing
for those before its start. Where a link's records differ, it skips at the highest of their chances, and each record
that it lands on is open with that record's share of this chance.

Stamps are whole ticks. Infections are timed in *half ticks*, so that a source can be infected just before the start.
There, a duration counts twice its whole ticks, and one more if a fraction is left over.
"""

from typing import NamedTuple

import numpy as np

from hpcepi.model.draws import (
    EXPONENTIAL_BITS,
    SCALED_BITS,
    multiply_high,
    random_bits,
    unit_exponential,
)

SHARE_BITS = 31
WHOLE_SHARE = 2**SHARE_BITS
FOREVER = 2**40  # half ticks
LOOP_SHIFT = 32  # a stream's number has its loop above its sample


class TimedLinks(NamedTuple):
    """Time-stamped contacts and a model, as the kernels take them."""

    people: int
    symmetric: bool  # whether a record transmits both ways, or from tail to head only
    records: np.ndarray  # uint32 rows (tail, head, stamp), in order of time
    tails: np.ndarray  # of each link
    heads: np.ndarray
    keys: np.ndarray  # uint64
    scales: np.ndarray  # uint64: the inverse of the hazard of the link's likeliest record
    bounds: np.ndarray  # link i has entries bounds[i] to bounds[i + 1] of the next two, in order of time
    places: np.ndarray  # uint32: rows of `records`
    shares: np.ndarray  # uint32; empty if all are whole
    latent: int  # half ticks from an infection until it transmits; −1 lets it pass on within its own stamp
    ends: np.ndarray  # the values that the half ticks from an infection to its recovery can take
    end_hazards: np.ndarray  # uint64: a person takes the first value whose hazard exceeds their draw, or the last
    period_scale: int  # or, if it is exponential, the first value plus the whole ticks in their draw times this,
    period_offset: int  # plus this fraction of a tick
    period_keys: np.ndarray
    starts: np.ndarray  # of the outbreak from each person, in ticks
    start_choices: int  # each sample adds 0, 2, 4, … ticks to them; this says how many choices there are
    start_key: np.ndarray
    repeat: int  # ticks from one loop to the next; 0 if there is only one
    until: int  # ticks after the start

    @property
    def stratum_count(self) -> int:
        return 1

    @property
    def recovers(self) -> bool:
        return bool(self.ends[0] < FOREVER)

    @property
    def loops(self) -> int:
        """Return roughly how many loops an outbreak can last."""
        return self.until // self.repeat + 1 if self.repeat else 1

    def arcs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the tails and heads of the links and then, if they are symmetric, of the links reversed."""
        if self.symmetric:
            return np.append(self.tails, self.heads), np.append(self.heads, self.tails)
        return self.tails, self.heads

    def with_links(self, kept: np.ndarray) -> "TimedLinks":
        """Return only the links that are kept, with their records. Their draws stay the same."""
        counts = np.diff(self.bounds)
        entries = np.repeat(kept, counts)
        rows = np.zeros(len(self.records), bool)
        rows[self.places[entries]] = True
        return self._replace(
            records=self.records[rows],
            tails=self.tails[kept],
            heads=self.heads[kept],
            keys=self.keys[kept],
            scales=self.scales[kept],
            bounds=np.append(0, np.cumsum(counts[kept])),
            places=np.cumsum(rows, dtype=np.uint32)[self.places[entries]] - np.uint32(1),
            shares=self.shares[entries] if len(self.shares) else self.shares,
        )

    def among(self, people: np.ndarray) -> "TimedLinks":
        """Return the links between these people, who are renumbered in that order."""
        numbers = np.full(self.people, -1, np.int32)
        numbers[people] = np.arange(len(people))
        some = self.with_links((numbers[self.tails] >= 0) & (numbers[self.heads] >= 0))
        some.records[:, :2] = numbers[some.records[:, :2]]
        return some._replace(
            people=len(people),
            tails=numbers[some.tails],
            heads=numbers[some.heads],
            period_keys=self.period_keys[people],
            starts=self.starts[people],
        )

    def with_stamps(self, stamps: np.ndarray) -> "TimedLinks":
        """Return the same records at other times, which are given in the order of `places`."""
        ends = self.records[self.places, :2]
        records, places = in_order_of_time(ends[:, 0], ends[:, 1], stamps)
        links = np.repeat(np.arange(len(self.keys), dtype=np.int64), np.diff(self.bounds))
        order = np.argsort(links << 32 | places)
        shares = self.shares[order] if len(self.shares) else self.shares
        return self._replace(records=records, places=places[order], shares=shares)


def in_order_of_time(tails: np.ndarray, heads: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the `records` and `places` of `TimedLinks`, from each record's people and stamp."""
    keys = stamps.astype(np.uint64)
    keys <<= 32
    keys |= np.arange(len(keys), dtype=np.uint32)
    keys.sort()
    order = keys.astype(np.uint32)
    records, places = np.empty((len(keys), 3), np.uint32), np.empty(len(keys), np.uint32)
    records[:, 0], records[:, 1], records[:, 2] = tails[order], heads[order], keys >> 32
    places[order] = np.arange(len(keys), dtype=np.uint32)
    return records, places


def start_shift(links: TimedLinks, sample: int) -> int:
    """Return the ticks that one sample adds to every start."""
    choice = multiply_high(random_bits(links.start_key, sample), np.array([links.start_choices], np.uint64))
    return 2 * int(choice[0])


def recoveries(links: TimedLinks, sample: int) -> np.ndarray:
    """Return the half ticks from each person's infection to their recovery, in one sample."""
    exponentials = unit_exponential(random_bits(links.period_keys, sample))
    scaled = multiply_high(exponentials, np.array([links.period_scale], np.uint64))
    ticks = ((scaled + links.period_offset) >> SCALED_BITS).astype(np.int64)
    entries = np.searchsorted(links.end_hazards, exponentials >> (EXPONENTIAL_BITS - SCALED_BITS), "right")
    return np.asarray(links.ends[entries] + 2 * ticks)


def open_records(links: TimedLinks, sample: int, loop: int) -> np.ndarray:
    """Return, in order, the rows of `records` that would transmit in one loop of one sample."""
    active, opened = np.arange(len(links.keys)), [np.zeros(0, np.uint32)]
    bits, entries = random_bits(links.keys, sample + (loop << LOOP_SHIFT)), links.bounds[1:]
    while len(active):
        skipped = multiply_high(unit_exponential(bits), links.scales[active]) >> SCALED_BITS
        entries = entries - skipped.astype(np.int64) - 1
        landed = entries >= links.bounds[active]
        active, bits, entries = active[landed], bits[landed], entries[landed]
        shares = links.shares[entries] if len(links.shares) else WHOLE_SHARE
        opened.append(links.places[entries[random_bits(bits, 1) >> (64 - SHARE_BITS) < shares]])
        bits = random_bits(bits, 0)
    return np.sort(np.concatenate(opened))
