"""A network's bicomponents, whatever the directions, as a forest with the largest of each piece at its root."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hpcepi.compute.arrays import stable_order
from hpcepi.engines.by_source.engine import static_links
from hpcepi.engines.by_source.paths.parts import component_sizes
from hpcepi.model.draws import Links
from hpcepi.model.study import ScenarioNetwork, once_for_each
from hpcepi.network.graph import components

MOST_IF_DENSE, MOST_IF_SPARSE = 32, 128  # people in a small bicomponent
SMALL_PAIRS, CALL_PAIRS, PERSON_PAIRS = 5, 50_000, 50  # the cost of a small one's pair, a large one's call, a person


class Tree(NamedTuple):
    """Bicomponents come in preorder. Each but a root shares one person, its *head*, with an earlier one.

    A person has a *slot* in each of their bicomponents. The earliest of those is their *home*.
    """

    starts: np.ndarray  # each bicomponent's first slot, which is any head's, and then the number of slots
    members: np.ndarray  # the person in each slot
    heads: np.ndarray  # −1 for a root
    homes: np.ndarray  # of each person
    slots: np.ndarray  # of each person, at home

    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    def pieces(self) -> np.ndarray:
        """Each bicomponent's."""
        return np.cumsum(self.heads < 0) - 1

    def of_links(self, links: Links) -> np.ndarray:
        """Each link's bicomponent."""
        return np.asarray(np.maximum(self.homes[links.tails], self.homes[links.heads]))

    def links_in(self, links: Links, own: range, kept: np.ndarray) -> Links:
        """The links that are `kept`, which are those of some bicomponents, as links between their slots."""
        first, end = self.starts[own.start], self.starts[own.stop]
        tails, heads = links.tails[kept], links.heads[kept]
        homes = np.maximum(self.homes[tails], self.homes[heads])

        def slots(people: np.ndarray) -> np.ndarray:
            at_home = self.homes[people] == homes
            return np.asarray(np.where(at_home, self.slots[people], self.starts[homes]) - first, np.int32)

        return links._replace(
            people=int(end - first),
            tails=slots(tails),
            heads=slots(heads),
            keys=links.keys[kept],
            scales=links.scales if len(links.scales) == 1 else links.scales[kept],
        )


@once_for_each
def tree_of(scenario: ScenarioNetwork) -> Tree:
    return cut_network(static_links(scenario))


def cut_network(links: Links) -> Tree:
    pieces = component_sizes(links)[0]
    contacts = links.matrix()
    homes, heads = _search(contacts, _best_of_each(pieces, np.bincount(links.tails, minlength=links.people)))
    sizes = (np.bincount(homes) + (heads >= 0))[homes]
    roots = _best_of_each(pieces, sizes)
    if (heads[homes[roots]] >= 0).any():
        homes, heads = _search(contacts, roots)
    hanging = np.flatnonzero(heads >= 0)
    owners, people = np.append(hanging, homes), np.append(heads[hanging], np.arange(links.people))
    order = stable_order(owners)
    slots = np.empty(len(order), np.int64)
    slots[order] = np.arange(len(order))
    starts = np.append(0, np.cumsum(np.bincount(owners)))
    return Tree(starts, people[order], heads, homes, slots[len(hanging) :])


def _best_of_each(groups: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The place of each group's highest score. A tie goes to the first."""
    order = np.lexsort((-scores, groups))
    return np.asarray(order[np.diff(groups[order], prepend=-1) != 0])


def _search(contacts: csr_array, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Homes and heads, by Hopcroft and Tarjan's search. Each root's largest bicomponent is their home."""
    from hpcepi.compute.searches import depth_first

    people, both_ways = contacts.shape[0], contacts + contacts.T
    starts = np.append(0, len(roots) + both_ways.indptr.astype(np.int64))  # one more node, 0, leads to every root
    found = np.full((4, people + 1), -1)
    depth_first(starts, np.append(roots, both_ways.indices).astype(np.int64) + 1, found, starts.copy())
    parents, numbers, lows = found[0, 1:] - 1, found[1, 1:], found[3, 1:]
    opens = (parents < 0) | (lows >= numbers[parents])
    inner = np.flatnonzero(~opens)
    groups = components(people, np.stack([inner, parents[inner]], axis=1))

    below_roots = np.flatnonzero(np.isin(parents, roots))
    joining = below_roots[_best_of_each(parents[below_roots], np.bincount(groups)[groups[below_roots]])]
    groups[parents[joining]], opens[joining] = groups[joining], False

    firsts = np.flatnonzero(opens)
    firsts = firsts[np.argsort(numbers[firsts])]
    ranks = np.empty(people, np.int64)
    ranks[groups[firsts]] = np.arange(len(firsts))
    return ranks[groups], parents[firsts]


def large_ones(tree: Tree, links: Links) -> np.ndarray:
    """Whether each bicomponent is worth solving in tiles."""
    sizes, contacts = tree.sizes(), np.bincount(tree.of_links(links), minlength=len(tree.heads))
    is_sparse = (sizes <= MOST_IF_SPARSE) & (contacts <= 2 * sizes)
    return np.asarray((sizes > MOST_IF_DENSE) & ~is_sparse)


def work_in_pairs(tree: Tree, links: Links) -> float:
    """The cost of a sample from everyone, in the pairs that tiles would solve in that time."""
    is_large, pairs = large_ones(tree, links), np.square(tree.sizes(), dtype=float)
    return float(np.where(is_large, pairs + CALL_PAIRS, SMALL_PAIRS * pairs).sum() + PERSON_PAIRS * links.people)
