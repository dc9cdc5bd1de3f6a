"""Figures of the network, coloured by a result or by group, and of matrices over its pairs, with their layouts."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csgraph, csr_array

from hpcepi.network.graph import Network, components, label_order, split_by
from hpcepi.network.people import NO_GROUP
from hpcepi.report.common.charts.drawing import COLOURS, Chart, literal, name_points, new_figure, thinned
from hpcepi.report.common.headings import Heading
from hpcepi.report.common.people import Roster, attribute_heading

MOST_DRAWN = 20_000  # people, and contacts
NAMED = 8  # of the top-ranked people
MOST_MARKS_NAMED = 40
MATRIX_SIDE = 600
MOST_TICKS = 40
MARKERS = "os^Dv"  # five markers and six colours give each of 30 groups a different pair
PIVOTS = 24  # people whose distances to everyone else give a component its first layout
RING = 3  # a component with at most this many people is drawn as a ring
MOST_LAID_OUT = 300  # components after this many are drawn as rings too


class Colouring(NamedTuple):
    """The scores by which a figure colours the network, and what they mean."""

    scores: pd.Series  # by label; someone who is missing or has no finite score is grey
    title: str
    lowest_is_best: bool
    grey: str = "have no score"  # completes "Grey people …"
    removed: Sequence[str] = ()


def _dot_size(network: Network) -> float:
    return float(np.clip(7000 / len(network), 4, 90))


def draw_contacts(axes: Any, network: Network, places: np.ndarray) -> None:
    from matplotlib.collections import LineCollection

    edges = network.edges[thinned(len(network.edges), MOST_DRAWN)]
    is_dense = len(edges) > 300
    shade, width = ("0.82", 0.5) if is_dense else ("0.65", 0.8)
    axes.add_collection(
        LineCollection(list(places[edges]), colors=shade, linewidths=width, zorder=1, rasterized=is_dense)
    )
    axes.set_axis_off()


def draw_scores(axes: Any, network: Network, places: np.ndarray, colouring: Colouring) -> None:
    """Draw the network with a colour bar. The top-ranked people are brightest, and lie above the others."""
    from matplotlib import colormaps

    values = colouring.scores.reindex(network.labels).to_numpy(float)
    is_removed = pd.Index(network.labels).isin(colouring.removed)
    people = thinned(len(network), MOST_DRAWN)
    people = people[~is_removed[people]]
    people = people[np.argsort(np.nan_to_num(values[people] * (-1 if colouring.lowest_is_best else 1), nan=-np.inf))]
    scale = colormaps["viridis_r" if colouring.lowest_is_best else "viridis"].with_extremes(bad="0.6")
    known = values[np.isfinite(values)]
    low, high = np.quantile(known, [0.01, 0.99]) if len(known) else (0, 1)
    draw_contacts(axes, network, places)
    dots = axes.scatter(
        *places[people].T,
        c=values[people],
        s=_dot_size(network),
        cmap=scale,
        vmin=low,
        vmax=high,
        edgecolors="0.25",
        linewidths=0.3 if len(network) < 2000 else 0,
        zorder=2,
        plotnonfinite=True,
        rasterized=len(people) > 500,
    )
    axes.scatter(*places[is_removed].T, 12 + _dot_size(network), marker="x", color=COLOURS[1], zorder=3)
    if len(known):
        axes.figure.colorbar(dots, ax=axes, label=colouring.title, location="bottom", shrink=0.7, aspect=35, pad=0.01)


def _draw_groups(axes: Any, network: Network, places: np.ndarray, roster: Roster) -> None:
    people = thinned(len(network), MOST_DRAWN)
    labels = [network.labels[i] for i in people]
    draw_contacts(axes, network, places)
    dots, names = scatter_by_group(axes, roster, labels, places[people].T, s=_dot_size(network), zorder=2)
    if roster.grouping:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": max(1, 48 // (max(map(len, names)) + 6))}
        title = literal(attribute_heading(roster.grouping))
        axes.legend(dots, names, title=title, frameon=False, fontsize=9, columnspacing=1, handletextpad=0.2, **place)


def network_chart(
    result: xr.Dataset,
    network: Network,
    colouring: Colouring,
    named: Sequence[str] | None = None,
    places: np.ndarray | None = None,
) -> Chart:
    """Return a chart of the network coloured by scores, beside one coloured by group if people have groups.

    The first few of `named` are labelled; by default they are those with the best scores. Someone whose place is NaN is
    not drawn.
    """
    roster, places = Roster(result), lay_out(network) if places is None else places
    figure, (axes, *beside) = new_figure(2 if roster.grouping else 1, height=5.6)
    draw_scores(axes, network, places, colouring)
    known = colouring.scores[np.isfinite(colouring.scores)]
    if named is None:
        named = list(known.sort_values(ascending=colouring.lowest_is_best, kind="stable").index[:NAMED])
    positions = pd.Index(network.labels).get_indexer(named[:NAMED])
    name_points(axes, places[positions], [roster.named(label) for label in named[:NAMED]])
    noun = "places" if result.attrs["kind"] == "arrival" else "people"
    naming = ", and the first are named" if len(named) else ""
    caption = f"The network, coloured as the bar shows. The leading {noun} are yellow{naming}."
    if colouring.removed:
        caption += " Crosses are the people who were removed."
    if len(known) + len(colouring.removed) < len(network):
        caption += f" Grey {noun} {colouring.grey}."
    if roster.grouping:
        _draw_groups(beside[0], network, places, roster)
        caption += f" On the right is the same network by {attribute_heading(roster.grouping)}."
    return Chart("network", caption + _thinning_note(network), figure)


def _thinning_note(network: Network) -> str:
    is_thinned = max(len(network), len(network.edges)) > MOST_DRAWN
    return f" At most {MOST_DRAWN:,} points and {MOST_DRAWN:,} lines are drawn." if is_thinned else ""


def network_alone(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    """Yield a chart of the network without results, for a run that has none yet or names no charts."""
    figure, (axes,) = new_figure(height=5.6)
    _draw_groups(axes, network, lay_out(network), Roster(result))
    yield Chart("network", "The network." + _thinning_note(network), figure)


def matrix_chart(result: xr.Dataset, network: Network, name: str, heading: Heading) -> Chart:
    """Return a heat map of a variable over pairs. Only some rows and columns of a large matrix are read."""
    matrix, roster = result[name], Roster(result)
    count, side = matrix.sizes["source"], MATRIX_SIDE // 4
    strips = [slice(None)]
    if count > MATRIX_SIDE:  # a few runs of neighbouring rows, since each row is stored with those beside it
        strips = [slice(i, i + side) for i in range(0, count - side, (count - side) // 4 + 1)]
    columns = thinned(matrix.sizes["target"], MATRIX_SIDE)
    values = np.concatenate([matrix.isel(source=strip).values[:, columns] for strip in strips]) / heading.unit.size
    sources = np.concatenate([matrix["source"].values[strip] for strip in strips])
    figure, (axes,) = new_figure(height=6)
    communities = pd.Series(_community_numbers(network), network.labels)
    rows = _arrange(axes.yaxis, sources, roster, communities)
    across = _arrange(axes.xaxis, matrix["target"].values[columns], roster, communities)
    shown = np.ma.masked_invalid(values[np.ix_(rows, across)])
    top = np.quantile(shown.compressed(), 0.99) if shown.count() else 1
    image = axes.imshow(shown, cmap="viridis_r", aspect="auto", interpolation="nearest", vmax=top)
    figure.colorbar(image, label=heading.text)
    order = attribute_heading(roster.grouping or "community")
    axes.set(xlabel=f"To, by {literal(order)}", ylabel=f"From, by {literal(order)}")
    caption = f"Every pair's {heading.words}, ordered by {order}. White is never, or not yet known."
    if values.size < matrix.size:
        caption += f" It shows {len(rows)} of the rows and {len(across)} of the columns."
    return Chart("matrix", caption, figure)


def _arrange(axis: Any, labels: np.ndarray, roster: Roster, communities: pd.Series) -> np.ndarray:
    """Return the order of people along one side of a matrix, by group and then by community, and set its ticks."""
    numbers, groups = communities.reindex(labels).to_numpy(), list(groups_among(roster, labels))
    order = np.concatenate([group.members[np.argsort(numbers[group.members], kind="stable")] for group in groups])
    if len(labels) <= MOST_TICKS:
        names = [literal(roster.named(label)) for label in labels[order]]
        axis.set_ticks(range(len(order)), names, fontsize=8, rotation=90 if axis.axis_name == "x" else 0)
        return order
    sizes = np.array([len(group.members) for group in groups])
    ends = np.cumsum(sizes) - 0.5
    axis.set_ticks(ends - sizes / 2, [group.name for group in groups], fontsize=9)
    axis.set_ticks(ends[:-1], minor=True)
    axis.set_tick_params(length=0)
    axis.grid(which="minor", color="white", linewidth=1)
    return order


def marked_chart(result: xr.Dataset, network: Network, labels: Sequence[str], meaning: str) -> Chart:
    """Return a chart of the network with some people ringed and, if they are few, named."""
    roster, places = Roster(result), lay_out(network)
    figure, (axes,) = new_figure(height=6)
    _draw_groups(axes, network, places, roster)
    marked = places[pd.Index(network.labels).get_indexer(labels)]
    axes.scatter(
        *marked.T, 40 + 3 * _dot_size(network), facecolors="none", edgecolors="black", linewidths=1.4, zorder=3
    )
    if len(labels) <= MOST_MARKS_NAMED:
        name_points(axes, marked, [roster.named(label) for label in labels])
    return Chart("network", f"The network. Rings mark {meaning}.{_thinning_note(network)}", figure)


class Group(NamedTuple):
    """The people who share a value of the attribute that figures colour by."""

    name: str  # shortened and escaped for a figure
    members: np.ndarray  # positions among the people who were asked about
    style: dict[str, str]


def groups_among(roster: Roster, labels: Iterable[str]) -> Iterator[Group]:
    """Yield the groups that hold any of these people. If the roster has no grouping, everyone is in one group.

    A group has the same style in every figure.
    """
    labels = list(labels)
    if roster.grouping is None:
        yield Group("", np.arange(len(labels)), {"color": COLOURS[0], "marker": MARKERS[0]})
        return
    everyone = roster.table[roster.grouping]
    names, memberships = list(everyone.unique()), everyone.reindex(labels, fill_value="").to_numpy()
    for number, place in enumerate(label_order(names)):
        if len(members := np.flatnonzero(memberships == names[place])):
            style = {"color": COLOURS[number % 6], "marker": MARKERS[number % len(MARKERS)]}
            yield Group(literal(names[place] or NO_GROUP), members, style)


def scatter_by_group(
    axes: Any, roster: Roster, labels: Iterable[str], coordinates: Iterable[np.ndarray], **style: Any
) -> tuple[list[Any], list[str]]:
    """Draw a dot for each person in their group's style, and return the handles and the names for a legend."""
    (x, y), groups = coordinates, list(groups_among(roster, labels))
    style |= {"linewidths": 0, "rasterized": len(x) > 500}
    dots = [axes.scatter(x[group.members], y[group.members], **group.style, **style) for group in groups]
    return dots, [group.name for group in groups]


def lay_out(network: Network) -> np.ndarray:
    """Return everyone's place in the plane.

    Each component gets a square whose area grows with its size. The squares fill rows, from the largest down.
    """
    adjacency, places = network.adjacency(), np.empty((len(network), 2))
    parts = split_by(np.arange(len(network)), components(len(network), network.edges))
    parts.sort(key=len, reverse=True)
    sides = np.sqrt([len(people) for people in parts])
    sides[0] *= 2  # readers care most about the largest component
    width = max(1.25 * np.sqrt(sides @ sides), 1.3 * sides[0])
    left = start = top = row_height = 0.0
    for number, (people, side) in enumerate(zip(parts, sides, strict=True)):
        if left + side > width:
            top += row_height
            left, row_height = start if top < sides[0] else 0.0, 0.0
        is_ring = len(people) <= RING or number >= MOST_LAID_OUT
        in_square = _ring(len(people)) if is_ring else _lay_out_component(adjacency[people][:, people])
        places[people] = (left + side / 2, -top - side / 2) + 0.45 * side * in_square
        left += side
        start, row_height = (start, max(row_height, side)) if number else (side, 0.0)  # rows begin beside the largest
    return places


def _ring(size: int) -> np.ndarray:
    angles = 2 * np.pi * np.arange(size) / size
    return np.asarray(np.column_stack([np.cos(angles), np.sin(angles)]) * (0.7 if size > 1 else 0))


def _lay_out_component(adjacency: csr_array) -> np.ndarray:
    """Return places in [−1, 1]², from hop distances to a few pivots, refined by springs if the component is small."""
    import networkx as nx

    size = adjacency.shape[0]
    hops = csgraph.dijkstra(adjacency, False, thinned(size, PIVOTS), unweighted=True).T ** 2
    centred = hops - hops.mean(axis=0) - hops.mean(axis=1, keepdims=True) + hops.mean()
    places = centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
    places = places / abs(places).max() + np.random.default_rng(0).normal(0, 0.008, (size, 2))
    if size < 500:
        graph = nx.empty_graph(size)
        graph.add_edges_from(zip(*adjacency.nonzero(), strict=True))
        places = np.array(list(nx.spring_layout(graph, pos=dict(enumerate(places)), iterations=60, seed=0).values()))
    places -= (places.max(axis=0) + places.min(axis=0)) / 2
    return np.asarray(places / abs(places).max())


def _community_numbers(network: Network) -> np.ndarray:
    """Number everyone's community by Louvain's method. In a network too large for that, all have the same number."""
    import networkx as nx

    numbers = np.zeros(len(network), int)
    if 0 < len(network.edges) <= 300_000:
        communities = nx.community.louvain_communities(nx.Graph(network.edges.tolist()), seed=0, max_level=4)
        for number, members in enumerate(sorted(communities, key=len), 1):
            numbers[list(members)] = -number
    return numbers
