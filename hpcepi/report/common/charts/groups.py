"""People's groups in figures: a colour and a marker for each, and how a result differs between them."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcepi.network.graph import label_order
from hpcepi.network.people import NO_GROUP
from hpcepi.report.common.charts.drawing import COLOURS, literal, thinned
from hpcepi.report.common.people import Roster, attribute_heading

MARKERS = "os^Dv"  # five markers and six colours give each of 30 groups a pair of its own
MOST_DOTS = 2000  # for one group


class Group(NamedTuple):
    name: str  # ready for a figure
    members: np.ndarray  # positions among the people who were asked about
    style: dict[str, str]


def groups_among(roster: Roster, labels: Iterable[str]) -> Iterator[Group]:
    """Those that have any of these people. A group has the same style in every figure. Without groups, all are one."""
    labels = list(labels)
    if roster.grouping is None:
        yield Group("", np.arange(len(labels)), {"color": COLOURS[0], "marker": MARKERS[0]})
        return
    everyone = roster.table[roster.grouping]
    names, own = list(everyone.unique()), everyone.reindex(labels, fill_value="").to_numpy()
    for number, place in enumerate(label_order(names)):
        if len(members := np.flatnonzero(own == names[place])):
            style = {"color": COLOURS[number % 6], "marker": MARKERS[number % len(MARKERS)]}
            yield Group(literal(names[place] or NO_GROUP), members, style)


def draw_distribution(axes: Any, roster: Roster, scores: pd.Series, title: str) -> str:
    """Everyone's score: by group if there are groups, else as a histogram. Returns a caption."""
    scores = scores[np.isfinite(scores)]
    axes.set_xlabel(title)
    if roster.grouping is None:
        spread = len(scores) and np.ptp(scores) > 1e-9 * scores.abs().max()
        axes.hist(scores if spread else scores.round(6), bins=30 if spread else 1, color=COLOURS[0])
        axes.set_ylabel("People")
        axes.yaxis.get_major_locator().set_params(integer=True)
        return "how everyone's values are spread"
    groups, random = list(groups_among(roster, scores.index)), np.random.default_rng(0)
    for row, group in enumerate(groups):
        values = scores.to_numpy()[group.members]
        some = values[thinned(len(values), MOST_DOTS)]
        heights = row + random.uniform(-0.25, 0.25, len(some))
        axes.scatter(
            some,
            heights,
            14 if len(scores) > 200 else 28,
            alpha=0.6,
            linewidths=0,
            rasterized=len(scores) > 500,
            **group.style,
        )
        axes.vlines(np.median(values), row - 0.38, row + 0.38, color="black", linestyle="-")
    axes.set_yticks(range(len(groups)), [group.name for group in groups])
    axes.set(ylabel=literal(attribute_heading(roster.grouping)), ylim=(max(len(groups), 1) - 0.5, -0.5))
    return f"everyone's values by {attribute_heading(roster.grouping)}, with a bar at each median"
