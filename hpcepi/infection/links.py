"""From a model to the integers that the kernels draw from. They are made once, and kept in the plan."""

import math

import numpy as np
from scipy.sparse import csgraph

from hpcepi.errors import InputError
from hpcepi.infection.laws import hazard_table
from hpcepi.infection.model import Model, arcs_of
from hpcepi.kernels import draws
from hpcepi.kernels.draws import NEVER, NO_TABLE, Links
from hpcepi.network.graph import Network
from hpcepi.store.plan import Plan

LARGEST_EXPONENTIAL = 45.0
JUST_BELOW = 1 - 1e-6


def link_tables(network: Network, model: Model) -> dict[str, np.ndarray]:
    rates = model.rates(network)
    law = model.law
    period = model.period
    tick = model.time_unit
    transmits = rates.values > 0
    values = rates.values[transmits]
    # A period admits the delays up to its own length, so it is rounded down to a tick.
    fixed = period.mean if period and period.is_fixed else math.inf
    longest = int(min(fixed / tick + 1e-6, NEVER - 1)) if fixed < math.inf else NEVER
    periods = NO_TABLE
    if period and not period.is_fixed:
        periods = hazard_table(period, tick, JUST_BELOW, LARGEST_EXPONENTIAL)
    hazards, offset = NO_TABLE, 2**draws.SCALED_BITS
    if law and law.text.startswith("exponential") and fixed == math.inf:  # its hazard is a line, and needs no table
        values, offset = values * (tick / law.mean), offset // 2
    elif law:
        until = (len(periods) + 1) * tick if len(periods) else fixed
        hazards = hazard_table(law, tick, 0.5, LARGEST_EXPONENTIAL / max(values.min(initial=1), 2**-31), until)
        longest = len(hazards) - 1 if fixed < math.inf else NEVER  # the table ends at the period itself
    latent = min(round(model.latent_period / tick), NEVER)
    return {
        "transmits": transmits,
        "scales": draws.scales_of(values),
        "hazards": hazards,
        "period_hazards": periods,
        "numbers": np.array([rates.both_ways, offset, latent, longest], np.int64),
    }


def make_links(plan: Plan, person_keys: np.ndarray) -> Links:
    """Both directions of an undirected contact share one key. An outbreak only ever crosses it one way."""
    network, tables = plan.network, plan.tables
    both_ways, offset, latent, period = tables["numbers"].tolist()
    scales, periods = tables["scales"], tables["period_hazards"]
    tails, heads = arcs_of(network, both_ways)
    if not tables["transmits"].all():
        tails, heads = tails[tables["transmits"]], heads[tables["transmits"]]
    if len(periods) and not (both_ways or network.directed):  # a person's period cuts only the arcs that leave them
        both_ways, tails, heads = True, np.append(tails, heads), np.append(heads, tails)
        scales = scales if len(scales) == 1 else np.tile(scales, 2)
    return Links(
        people=len(network),
        symmetric=not (both_ways or network.directed),
        tails=tails,
        heads=heads,
        keys=draws.link_keys(person_keys[tails], person_keys[heads], ordered=network.directed),
        scales=scales,
        offset=offset,
        hazards=tables["hazards"],
        latent=latent,
        period=period,
        period_hazards=periods,
        period_keys=draws.mix(~person_keys) if len(periods) else NO_TABLE,
    )


def check_representable(links: Links, beta: float | None) -> None:
    """Refuse a model whose times could pass the widest lanes.

    No time exceeds twice the longest from any one person of the same component, with every delay at its
    largest. Directions and recovery can lengthen routes beyond that; the kernel then stops with its own error.
    """
    lengths = draws.longest_delays(links) + 1.0
    if lengths.max(initial=0) * links.people < NEVER:
        return
    longest = links.matrix(lengths)
    _, components = csgraph.connected_components(longest, directed=False)
    by_degree = links.by_degree()
    hubs = by_degree[np.unique(components[by_degree], return_index=True)[1]]
    if 2 * csgraph.dijkstra(longest, directed=False, indices=hubs, min_only=True).max() >= NEVER:
        cause = f"--beta is {beta!r}, and transmission is" if beta else "Transmission is"
        raise InputError(
            f"{cause} so slow that an infection time could pass {NEVER:,} ticks, the most that can be represented. "
            "Use a longer time step: a larger --beta, --weight-scale or --tick."
        )
