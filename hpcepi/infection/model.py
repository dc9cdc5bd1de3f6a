"""The transmission model, and how it becomes the integers that the kernels draw from."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph, csr_array

from hpcepi.errors import InputError, probability
from hpcepi.kernels import draws
from hpcepi.network.graph import Network
from hpcepi.store.plan import Plan


@dataclass(frozen=True)
class Model:
    """In each step, each contact of an infected person transmits with probability `beta`."""

    beta: float = 0.1

    def parameters(self) -> dict[str, float]:
        return {"beta": probability("--beta", self.beta)}

    def tables(self, network: Network) -> dict[str, np.ndarray]:
        if network.weights is not None:
            raise InputError("Infection times do not use weights. Drop --weight.")
        return {"scales": draws.geometric_scale(float(self.beta))}


def make_links(plan: Plan) -> draws.Links:
    network = plan.network
    tails, heads = network.edges.T
    people = draws.person_keys(network.labels, plan.parameters["seed"])
    keys = draws.link_keys(people[tails], people[heads], ordered=network.directed)
    return draws.Links(len(network), not network.directed, tails, heads, keys, plan.tables["scales"])


def check_representable(links: draws.Links, beta: float) -> int:
    """Refuse a model whose times could pass the widest lanes, and return a bound on them.

    No time exceeds twice the longest from any one person of the same component, with every delay at its
    largest. Directions can lengthen routes beyond that; the kernel then stops with an error of its own.
    """
    longest = csr_array((draws.longest_delays(links).astype(float), (links.tails, links.heads)), (links.people,) * 2)
    _, components = csgraph.connected_components(longest, directed=False)
    by_degree = np.argsort(-np.bincount(np.append(links.tails, links.heads), minlength=links.people), kind="stable")
    hubs = by_degree[np.unique(components[by_degree], return_index=True)[1]]
    bound = int(2 * csgraph.dijkstra(longest, directed=False, indices=hubs, min_only=True).max())
    if bound >= draws.NEVER:
        raise InputError(
            f"--beta is {beta!r}, so small that an infection time could pass {draws.NEVER:,} steps, the most that "
            "can be represented. Use a longer time step, and so a larger --beta."
        )
    return bound
