"""The three sentences that open the memo on a run of `outbreak`: what does best, at what cost, and how surely."""

import math

from hpcepi.model.options import options_of
from hpcepi.notices import counted
from hpcepi.report.common.headings import cost_headings, level_name
from hpcepi.report.common.people import as_typed
from hpcepi.report.common.text import Row, Summary, Z, capital, exceeds_noise, listed, mean_text, percent
from hpcepi.report.outbreak import uncertainty

MOST_NAMED = 3  # levels, or conditions on the targets
NEW_OUTBREAK = (
    "This is for a new outbreak of the fitted disease, from its first case. It does not say what acting now would "
    "change in the outbreak that was fitted."
)
POOR_FIT = "That fit was poor, so these figures may be far off, however sure they look."
SET_AN_END = "To count that time up to some end, add `--until`."


def headline(attributes: Summary) -> str:
    """Return the name of the variable that policies are ranked by."""
    return "target_cases" if options_of(attributes).targets else "cases"


def among(attributes: Summary) -> str:
    """Return the targets as they were asked for, such as ` among role=patient`, to follow the word `cases`."""
    if not (people := options_of(attributes).targets):
        return ""
    names = list(map(str, as_typed(attributes, "targets")))
    return f" among {listed(names, 'or') if len(names) <= MOST_NAMED else counted(len(people), 'target')}"


def main_level(summary: Summary) -> int:
    """Return the position of the middle level of transmission, which the answer is about."""
    return len(summary["levels"]) // 2


def short_name(summary: Summary, level: Row) -> str:
    """Name a level of transmission by its R0 alone, or by beta if it has no R0."""
    return level_name(summary, level["beta"] if math.isnan(level["r0"]) else math.nan, level["r0"])


def answer(summary: Summary) -> str:
    level = summary["levels"][main_level(summary)]
    baseline, *policies = level["scenarios"]
    at = f"At {short_name(summary, level)}, " if len(summary["levels"]) > 1 else ""
    if not policies:
        sentences = [*_outlook(summary, baseline, at), uncertainty.range_sentence(summary) or _other_outlooks(summary)]
    elif best := _best_policies(summary, level):
        sentences = [_gain(summary, baseline, best, at), _cost_sentence(summary, baseline, best[0])]
        sentences.append(uncertainty.choice_sentence(summary, best[0]["scenario"]) or _other_levels(summary))
    else:
        sentences = [_no_gain(summary, baseline, policies, at), _other_levels(summary)]
    text = capital(" ".join(filter(None, sentences)))
    if not summary["parameters"].get("from_fit"):
        return text
    return f"{NEW_OUTBREAK} {POOR_FIT}\n{text}" if summary.get("is_fit_poor") else f"{NEW_OUTBREAK}\n{text}"


def _best_policies(summary: Summary, level: Row) -> list[Row]:
    """Return the best policy and then those that cannot be told from it, or none if it does not clearly help."""
    name = headline(summary)
    best, *others = sorted(level["scenarios"][1:], key=lambda row: row[name])
    if not exceeds_noise(-best[f"{name}_change"], best[f"{name}_change_se"]):
        return []

    def error(row: Row) -> float:
        """Return the error of the gap to the best. Older runs lack it, but it is at most the sum of two errors."""
        return float(row.get("cases_beyond_best_se", row[f"{name}_change_se"] + best[f"{name}_change_se"]))

    return [best, *(row for row in others if not exceeds_noise(row[name] - best[name], error(row)))]


def _from_to(baseline: Row, row: Row, name: str) -> str:
    """Return `from A to B` for the baseline's and a policy's values, with as many digits as tell the two apart."""

    def text(scenario: Row, extra: int) -> str:
        return _chance(scenario, extra) if name == "p_major" else mean_text(scenario[name], extra)

    extra = next((more for more in range(6) if text(baseline, more) != text(row, more)), 0)
    return f"from {text(baseline, extra)} to {text(row, extra)}"


def _gain(summary: Summary, baseline: Row, best_policies: list[Row], at: str) -> str:
    best, *tied = best_policies
    cuts = f"cuts the mean number of cases{among(summary)} {_from_to(baseline, best, headline(summary))}"
    if exceeds_noise(-best["p_major_change"], best["p_major_change_se"]) and not options_of(summary).targets:
        cuts += f", and the chance of a major outbreak {_from_to(baseline, best, 'p_major')}"
    if len(summary["levels"][0]["scenarios"]) == 2:
        return f'{at}the policy "{best["scenario"]}" {cuts}.'
    if not tied:
        return f'{at}the policy "{best["scenario"]}" does best: it {cuts}.'
    others = f'"{tied[0]["scenario"]}"' if len(tied) == 1 else f"{len(tied)} others"
    return f'{at}the policy "{best["scenario"]}" and {others} do best, and are too close to rank: the first {cuts}.'


def _cost_sentence(summary: Summary, baseline: Row, row: Row) -> str:
    """Return a sentence on what one policy costs beyond what the baseline does."""
    if math.inf in (row.get("time_confined"), baseline.get("time_confined")):
        return f"People can be confined for ever, so the costs cannot be compared. {SET_AN_END}"
    person_time, clauses = cost_headings(summary)["time_confined"].unit, []
    costs = ("tests_used", 1, "tests"), ("time_confined", person_time.size, f"{person_time.name} confined")
    for name, unit_size, words in costs:
        if amount := (row.get(name, 0) - baseline.get(name, 0)) / unit_size:
            than = "" if not baseline[name] else " more" if amount > 0 else " fewer"
            clauses.append(f"{mean_text(abs(amount))}{than} {words}")
    if not clauses:
        return "It needs no more tests or confinement, and its other costs are not counted."
    return f"In a mean outbreak, it takes {' and '.join(clauses)}."


def _no_gain(summary: Summary, baseline: Row, policies: list[Row], at: str) -> str:
    name = headline(summary)
    worst, cases = max(policies, key=lambda row: row[name]), f"the mean number of cases{among(summary)}"
    noise = " beyond sampling noise" if any(row[f"{name}_change_se"] for row in policies) else ""
    if exceeds_noise(worst[f"{name}_change"], worst[f"{name}_change_se"]):
        return (
            f'{at}no policy cuts {cases}{noise}, and "{worst["scenario"]}" raises it {_from_to(baseline, worst, name)}.'
        )
    return f"{at}no policy cuts {cases}, which is {mean_text(baseline[name])}{',' if noise else ''}{noise}."


def _other_levels(summary: Summary) -> str:
    """Return a sentence on whether the verdict also holds at the other levels of transmission."""
    levels = summary["levels"]
    if len(levels) == 1:
        only_level = f"This is with {short_name(summary, levels[0])}; no other level was tried."
        return "" if options_of(summary).vary else only_level
    best_by_level = [[row["scenario"] for row in _best_policies(summary, level)] for level in levels]
    best = best_by_level[main_level(summary)][:1]
    exceptions = [
        f"at {short_name(summary, level)}, " + (f'"{names[0]}" does best' if names else "no policy clearly helps")
        for level, names in zip(levels, best_by_level, strict=True)
        if (best[0] not in names if best else names)
    ]
    if exceptions:
        return f"That does not hold at every level: {'; '.join(exceptions[:MOST_NAMED])}."
    span = f"at every level tried, from {short_name(summary, levels[0])} to {short_name(summary, levels[-1])}"
    if not best or len(levels[0]["scenarios"]) == 2:
        return f"{'It helps' if best else 'That holds'} {span}."
    is_alone = all(names == best for names in best_by_level)
    return f"{'It does best' if is_alone else 'No other does clearly better'} {span}."


def _outlook(summary: Summary, row: Row, at: str) -> list[str]:
    """Return sentences on the chance and the size of an outbreak, for a run with no policy."""
    major = counted(int(options_of(summary).major or 1), "case")
    then = "" if math.isnan(row["cases_major"]) else f", and it then infects {mean_text(row['cases_major'])} people"
    return [
        f"{at}the chance of a major outbreak, of {major} or more, is {_chance(row)}{then}.",
        f"The mean over all outbreaks is {mean_text(row[headline(summary)])} cases{among(summary)}.",
    ]


def _other_outlooks(summary: Summary) -> str:
    lowest, *others = summary["levels"]
    if not others:
        return ""
    first, last = (
        f"{_chance(level['scenarios'][0])} at {short_name(summary, level)}" for level in (lowest, others[-1])
    )
    return f"The chance goes from {first} to {last}."


def _chance(row: Row, extra: int = 0) -> str:
    """Return the chance of a major outbreak in words. If none or all of the samples had one, give a 95% bound."""
    chance, margin = row["p_major"], min(Z * row["p_major_se"], 0.5)
    if chance in (0, 1) and margin > 0:
        return f"over {percent(1 - margin)}" if chance else f"under {percent(margin)}"
    return percent(chance, extra)
