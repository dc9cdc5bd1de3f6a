"""Outbreaks and exact posteriors that owe nothing to hpcepi's engines, and the published data as it takes them."""

import itertools
import math

import networkx as nx
import numpy as np
import pandas as pd
from scipy import stats

PROMPT = {"latent_period": 0, "report_delay": 0}  # the answers that data over time need


def simulated_onsets(network, beta, period, random, latent=0):
    """Each person's day of infection plus their latency, or −1, in plain steps from one random first case."""
    adjacency, infected = network.adjacency().astype(float), np.full(len(network), -1)
    infected[random.integers(len(network))], day = 0, 0
    while (day := day + 1) <= infected.max() + latent + period:
        is_infectious = (infected >= 0) & (day > infected + latent) & (day <= infected + latent + period)
        chances = 1 - (1 - beta) ** (adjacency @ is_infectious)
        infected[(infected < 0) & (random.random(len(network)) < chances)] = day
    return np.where(infected < 0, -1, infected + latent)


def closed_outbreak(people, beta, period, random):
    """The cases of each day, up to the last, where everyone meets and the period is geometric."""
    infectious, cases = 1, [1]
    while infectious:
        cases.append(random.binomial(people - sum(cases), 1 - (1 - beta) ** infectious))
        infectious = random.binomial(infectious, 1 - 1 / period) + cases[-1]
    return np.trim_zeros(np.array(cases))


def log_likelihoods_of_counts(cases, people, betas, period):
    """Of such an outbreak, for each β, by the forward algorithm over the number who are infectious."""
    infectious = np.arange(people + 1)
    staying = stats.binom.pmf(infectious, infectious[:, None], 1 - 1 / period)
    chances, logs = np.tile(infectious == cases[0], (len(betas), 1)), np.zeros(len(betas))
    for new, susceptible in zip(cases[1:], people - np.cumsum(cases), strict=False):
        chances = chances * stats.binom.pmf(new, susceptible, 1 - (1 - betas[:, None]) ** infectious)
        chances = np.roll(chances @ staying, new, axis=1)
        logs += np.log(chances.sum(axis=1))
        chances /= chances.sum(axis=1, keepdims=True)
    return logs


def daily_counts(onsets, days):
    return pd.DataFrame({"day": range(days), "new_cases": np.bincount(onsets[onsets >= 0], minlength=days)[:days]})


def moments_on_a_grid(values, log_likelihoods):
    """The mean and spread under a flat prior."""
    weights = np.exp(log_likelihoods - log_likelihoods.max())
    mean = np.average(values, weights=weights)
    return mean, math.sqrt(np.average((values - mean) ** 2, weights=weights))


def household_chances(size, escapes_community, escapes_housemate):
    """Longini and Koopman's chances that 0, 1, … of a home are infected."""
    everyone = [1]
    for members in range(1, size + 1):
        chances = [
            math.comb(members, cases)
            * everyone[cases]
            * (escapes_community * escapes_housemate**cases) ** (members - cases)
            for cases in range(members)
        ]
        everyone.append(1 - sum(chances))
    return [*chances, everyone[-1]]


def tecumseh(folder):
    """The homes as a graph, everyone's outcome, and the exact moments of the two chances of infection."""
    table = pd.read_csv(folder / "tecumseh_households.csv").groupby(["susceptibles", "infected"]).households.sum()
    graph, outcomes = nx.Graph(), []
    outside, within = np.meshgrid(np.linspace(0.05, 0.25, 201), np.linspace(0.03, 0.35, 321))
    logs = np.zeros_like(outside)
    for (size, cases), homes in table.items():
        logs += homes * np.log(household_chances(size, 1 - outside, 1 - within)[cases])
        for _ in range(homes):
            graph.update(nx.complete_graph(range(len(graph), len(graph) + size)))
            outcomes += [1] * cases + [0] * (size - cases)
    exact = {"first_cases": moments_on_a_grid(outside, logs), "beta": moments_on_a_grid(within, logs)}
    return graph, pd.DataFrame({"id": range(len(graph)), "infected": outcomes}), exact


def hagelloch(folder):
    """Every pair in its layers, and the times at which the children became infectious."""
    children = pd.read_csv(folder / "hagelloch_surveillance.csv")
    rows = []
    for one, other in itertools.combinations(children.rename(columns={"x.loc": "x", "y.loc": "y"}).itertuples(), 2):
        rows.append((one.PN, other.PN, "home" if (one.x, one.y) == (other.x, other.y) else "village"))
        if one.CL == other.CL != "preschool":
            rows.append((one.PN, other.PN, {"1st class": "first", "2nd class": "second"}[one.CL]))
    return pd.DataFrame(rows, columns=["from", "to", "layer"]), children
