"""A network's bicomponents, ignoring directions, as a forest with the largest of each piece at its root."""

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
# Costs, in the pairs that tiles solve in that time: of a small bicomponent's pair, a large one's call, and a person.
SMALL_PAIRS, CALL_PAIRS, PERSON_PAIRS = 5, 50_000, 50


class Tree(NamedTuple):
    """The bicomponents in preorder. Each but a root shares one person, its *head*, with an earlier one.

    A person has a *slot* in each of their bicomponents. The earliest of those bicomponents is their *home*.
    """

    starts: np.ndarray  # each bicomponent's first slot (its head's, if it has one), and then the number of slots
    members: np.ndarray  # the person in each slot
    heads: np.ndarray  # −1 for a root
    homes: np.ndarray  # of each person
    slots: np.ndarray  # of each person, at home

    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    def pieces(self) -> np.ndarray:
        """Return the connected component that each bicomponent is in."""
        return np.cumsum(self.heads < 0) - 1

    def of_links(self, links: Links) -> np.ndarray:
        """Return the bicomponent that each link is in."""
        return np.asarray(np.maximum(self.homes[links.tails], self.homes[links.heads]))

    def links_in(self, links: Links, bicomponents: range, kept: np.ndarray) -> Links:
        """Return the links that are `kept`, which are those of some bicomponents, as links between their slots."""
        first, end = self.starts[bicomponents.start], self.starts[bicomponents.stop]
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
    """Return the index of each group's highest score. A tie goes to the first."""
    order = np.lexsort((-scores, groups))
    return np.asarray(order[np.diff(groups[order], prepend=-1) != 0])


def _search(contacts: csr_array, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the homes and the heads, by Hopcroft and Tarjan's search. A root's home is their largest bicomponent."""
    from hpcepi.compute.searches import depth_first

    people, both_ways = contacts.shape[0], contacts + contacts.T
    starts = np.append(0, len(roots) + both_ways.indptr.astype(np.int64))  # one more node, 0, leads to every root
    search_tree = np.full((4, people + 1), -1)
    depth_first(starts, np.append(roots, both_ways.indices).astype(np.int64) + 1, search_tree, starts.copy())
    parents, numbers, lows = search_tree[0, 1:] - 1, search_tree[1, 1:], search_tree[3, 1:]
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
    """Return whether each bicomponent is worth solving in tiles."""
    sizes, contacts = tree.sizes(), np.bincount(tree.of_links(links), minlength=len(tree.heads))
    is_sparse = (sizes <= MOST_IF_SPARSE) & (contacts <= 2 * sizes)
    return np.asarray((sizes > MOST_IF_DENSE) & ~is_sparse)


def work_in_pairs(tree: Tree, links: Links) -> float:
    """Return the cost of a sample from everyone, counted in the pairs that tiles would solve in that time."""
    is_large, pairs = large_ones(tree, links), np.square(tree.sizes(), dtype=float)
    return float(np.where(is_large, pairs + CALL_PAIRS, SMALL_PAIRS * pairs).sum() + PERSON_PAIRS * links.people)
