"""A run's answer, in plain words, from its summary."""

import math
from collections.abc import Callable
from typing import Any

from hpcepi.report.text import with_error

Summary = dict[str, Any]


def _times(summary: Summary) -> str:
    first = summary["top"][0]
    source, time = first["source"], with_error(first["mict"], first.get("mict_se"))
    if "reach_se" in first:
        size = with_error(first["reach"], first["reach_se"])
        text = f"An outbreak that starts with {source} infects {size} people on average"
        text += ", more than any other." if len(summary["top"]) > 1 else "."
    elif math.isnan(first["mict"]):
        return "The mean infection time of every pair is known exactly. Covering times are out of reach."
    else:
        unit = "steps" if summary["parameters"].get("delay", "geometric") == "geometric" else "units of time"
        lead = (
            f"{source} is the fastest spreader: an outbreak that starts there"
            if len(summary["top"]) > 1
            else f"An outbreak that starts with {source}"
        )
        text = f"{lead} reaches everyone it can ({first['reach']:,.0f} people) in {time} {unit} on average."
    worst = first.get("mict_rank_high", first.get("reach_rank_high", math.nan))
    return text + (f" Allowing for sampling noise, their rank is between 1 and {worst:,.0f}." if worst > 1 else "")


def _ranks(summary: Summary) -> str:
    leaders: dict[str, list[str]] = {}
    for name, rows in summary["top"].items():
        leaders.setdefault(rows[0]["label"], []).append(name)
    item = "contact" if summary["parameters"]["edges"] else "person"
    return (
        f"The most critical {item} is "
        + "; ".join(f"{label} by {', '.join(names)}" for label, names in leaders.items())
        + "."
    )


def _walk(summary: Summary) -> str:
    constant, busiest = summary["kemeny_constant"], f"It spends the most time with {summary['top'][0]['node']}."
    if math.isinf(constant):
        return f"A random walk cannot get from everyone to everyone, so Kemeny's constant is infinite. {busiest}"
    return (
        f"A random walk takes {constant:,.5g} steps on average to reach a typical person: Kemeny's constant. {busiest}"
    )


def _arrival(summary: Summary) -> str:
    near = [row["target"] for row in summary["nearest"][:3] if math.isfinite(row["distance_rw"])]
    text = f"An outbreak in {summary['source']} is expected first in {', '.join(near) or 'no other place'}."
    fit = summary["mean_r2"].get("rw")
    return text + (
        f" The random-walk distance explains {fit:.1%} of the variance in simulated arrival times." if fit else ""
    )


def _testing(summary: Summary) -> str:
    sentences = []
    for budget in summary["parameters"]["tests"]:
        best = min(
            (row for row in summary["policies"] if row["tests"] == budget), key=lambda row: row["ever_infected"][0]
        )
        change, half = best["minus_random"]
        verdict = f", {-change:.0f} ± {half:.0f} fewer than random testing" if best["policy"] != "random" else ""
        verdict += ", which could be chance" * bool(verdict and not -change > half)
        sentences.append(
            f"With {budget} tests a day, {best['policy']} does best: "
            f"{best['ever_infected'][0]:.0f} people are infected{verdict}."
        )
    return " ".join(sentences)


def _sis(summary: Summary) -> str:
    rules, fits = (
        summary["parameters"],
        [(fit, name) for fit, name in zip(summary["correlation"], summary["measure"], strict=True) if fit > -2],
    )
    side = "above" if rules["beta"] / rules["recovery"] > summary["threshold"] else "below"
    text = f"After {rules['steps']} steps, {summary['last_prevalence'][0]:.1%} of people are infected."
    text += f" The infection is {side} its mean-field threshold."
    return text + (
        f" {max(fits)[1]} best predicts who is infected most (correlation {max(fits)[0]:.2f})." if fits else ""
    )


ANSWERS: dict[str, tuple[str, Callable[[Summary], str]]] = {
    "mit": ("Infection times", _times),
    "exact": ("Exact infection times", _times),
    "rank": ("Rankings", _ranks),
    "walk": ("Random walk", _walk),
    "arrival": ("Arrival times", _arrival),
    "testing": ("Testing policies", _testing),
    "sis": ("SIS", _sis),
}
