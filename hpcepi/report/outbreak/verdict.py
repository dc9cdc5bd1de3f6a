"""The three sentences that open the memo on a run of `outbreak`: what does best, at what cost, and how surely."""

import math
from typing import Any

from hpcepi.model.options import options_of
from hpcepi.notices import counted
from hpcepi.report.common.headings import level_name
from hpcepi.report.common.text import Summary, Z, listed, mean_text, percent
from hpcepi.report.outbreak import uncertainty
from hpcepi.report.outbreak.costs import cost_sentence

MOST_NAMED = 3  # levels, or conditions on the targets
NEW_OUTBREAK = (
    "This is for a new outbreak of the fitted disease, from its first case. It does not say what acting now would "
    "change in the outbreak that was fitted."
)
POOR_FIT = "That fit was poor, so these figures may be far off, however sure they look."

Row = dict[str, Any]


def headline(attributes: Summary) -> str:
    """The variable that policies are ranked by."""
    return "target_cases" if options_of(attributes).targets else "cases"


def among(attributes: Summary) -> str:
    """The targets as they were asked for, to follow the word cases."""
    if not (people := options_of(attributes).targets):
        return ""
    typed = attributes["options"]["targets"]
    names = list(map(str, typed if isinstance(typed, list) else [typed]))
    return f" among {listed(names, 'or') if len(names) <= MOST_NAMED else counted(len(people), 'target')}"


def main_level(summary: Summary) -> int:
    """The place of the middle one."""
    return len(summary["levels"]) // 2


def short_name(summary: Summary, level: Row) -> str:
    return level_name(summary, level["beta"] if math.isnan(level["r0"]) else math.nan, level["r0"])


def answer(summary: Summary) -> str:
    level = summary["levels"][main_level(summary)]
    baseline, *policies = level["scenarios"]
    at = f"At {short_name(summary, level)}, " if len(summary["levels"]) > 1 else ""
    if not policies:
        sentences = [*_outlook(summary, baseline, at), uncertainty.range_sentence(summary) or _other_outlooks(summary)]
    elif leaders := _leaders(summary, level):
        sentences = [_gain(summary, baseline, leaders, at), cost_sentence(summary, baseline, leaders[0])]
        sentences.append(uncertainty.choice_sentence(summary, leaders[0]["scenario"]) or _other_levels(summary))
    else:
        sentences = [_no_gain(summary, baseline, policies, at), _other_levels(summary)]
    said = " ".join(filter(None, sentences))
    said = said[0].upper() + said[1:]
    if not summary["parameters"].get("from_fit"):
        return said
    return f"{NEW_OUTBREAK} {POOR_FIT}\n{said}" if summary.get("is_fit_poor") else f"{NEW_OUTBREAK}\n{said}"


def _leaders(summary: Summary, level: Row) -> list[Row]:
    """The best policy, if it helps beyond sampling noise; and then those that cannot be told from it."""
    name = headline(summary)
    best, *others = sorted(level["scenarios"][1:], key=lambda row: row[name])
    if not -best[f"{name}_change"] > Z * best[f"{name}_change_se"]:
        return []

    def error(row: Row) -> float:
        """A run of an older format has no paired error, which is at most the sum of the two."""
        return float(row.get("cases_beyond_best_se", row[f"{name}_change_se"] + best[f"{name}_change_se"]))

    return [best, *(row for row in others if not row[name] - best[name] > Z * error(row))]


def _span(baseline: Row, row: Row, name: str) -> str:
    """With as many digits as tell the two apart."""

    def text(own: Row, extra: int) -> str:
        return _chance(own, extra) if name == "p_major" else mean_text(own[name], extra)

    extra = next((more for more in range(6) if text(baseline, more) != text(row, more)), 0)
    return f"from {text(baseline, extra)} to {text(row, extra)}"


def _gain(summary: Summary, baseline: Row, leaders: list[Row], at: str) -> str:
    best, *close = leaders
    cuts = f"cuts the mean number of cases{among(summary)} {_span(baseline, best, headline(summary))}"
    if -best["p_major_change"] > Z * best["p_major_change_se"] and not options_of(summary).targets:
        cuts += f", and the chance of a major outbreak {_span(baseline, best, 'p_major')}"
    if len(summary["levels"][0]["scenarios"]) == 2:
        return f'{at}the policy "{best["scenario"]}" {cuts}.'
    if not close:
        return f'{at}the policy "{best["scenario"]}" does best: it {cuts}.'
    others = f'"{close[0]["scenario"]}"' if len(close) == 1 else f"{len(close)} others"
    return f'{at}the policy "{best["scenario"]}" and {others} do best, and are too close to rank: the first {cuts}.'


def _no_gain(summary: Summary, baseline: Row, policies: list[Row], at: str) -> str:
    name = headline(summary)
    worst, cases = max(policies, key=lambda row: row[name]), f"the mean number of cases{among(summary)}"
    noise = " beyond sampling noise" * any(row[f"{name}_change_se"] for row in policies)
    if worst[f"{name}_change"] > Z * worst[f"{name}_change_se"]:
        return f'{at}no policy cuts {cases}{noise}, and "{worst["scenario"]}" raises it {_span(baseline, worst, name)}.'
    return f"{at}no policy cuts {cases}, which is {mean_text(baseline[name])}{',' * bool(noise)}{noise}."


def _other_levels(summary: Summary) -> str:
    levels = summary["levels"]
    if len(levels) == 1:
        return (
            ""
            if options_of(summary).vary
            else f"This is with {short_name(summary, levels[0])}; no other level was tried."
        )
    leaders = [[row["scenario"] for row in _leaders(summary, level)] for level in levels]
    best = leaders[main_level(summary)][:1]
    unlike = [
        f"at {short_name(summary, level)}, " + (f'"{own[0]}" does best' if own else "no policy clearly helps")
        for level, own in zip(levels, leaders, strict=True)
        if (best[0] not in own if best else own)
    ]
    if unlike:
        return f"That does not hold at every level: {'; '.join(unlike[:MOST_NAMED])}."
    span = f"at every level tried, from {short_name(summary, levels[0])} to {short_name(summary, levels[-1])}"
    if not best or len(levels[0]["scenarios"]) == 2:
        return f"{'It helps' if best else 'That holds'} {span}."
    return f"{'It does best' if all(own == best for own in leaders) else 'No other does clearly better'} {span}."


def _outlook(summary: Summary, row: Row, at: str) -> list[str]:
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
    first, last = (f"{_chance(own['scenarios'][0])} at {short_name(summary, own)}" for own in (lowest, others[-1]))
    return f"The chance goes from {first} to {last}."


def _chance(row: Row, extra: int = 0) -> str:
    """What was never seen may still happen."""
    chance, margin = row["p_major"], min(Z * row["p_major_se"], 0.5)
    if chance in (0, 1) and margin > 0:
        return f"over {percent(1 - margin)}" if chance else f"under {percent(margin)}"
    return percent(chance, extra)
