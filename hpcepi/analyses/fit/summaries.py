"""The few numbers by which a simulated outbreak is compared with the observed one."""

from typing import NamedTuple

import numpy as np

from hpcepi.compute.arrays import stable_order
from hpcepi.engines.pooled.events.observing import APART, CLOSE, JOINED, SEEN, SPANS, Watch
from hpcepi.network.graph import Network

EVEN_SPANS, BUSY = 6, 0.975  # and the share of the cases that they cover
SETTINGS = ("interval", "window", "latest", "phases", "origin", "near")  # of a `Watch`, as a plan keeps them


def spans_of(cases: np.ndarray) -> np.ndarray:
    """Of each interval. The first, the latest cases, stragglers and the quiet after them have their own."""
    totals = np.nancumsum(cases)
    busy, last = np.searchsorted(totals, [BUSY * totals[-1], totals[-1]]) + 1
    even = np.linspace(1, busy, EVEN_SPANS + 1)
    starts = np.unique(np.rint([0, *even, (even[-2] + busy) / 2, last]))
    spans = np.searchsorted(starts, np.arange(len(cases)), "right") - 1
    spans[~np.isnan(cases)] = np.unique(spans[~np.isnan(cases)], return_inverse=True)[1]
    return np.where(np.isnan(cases), -1, spans).astype(np.int32)


def watch_of(network: Network, tables: dict[str, np.ndarray]) -> Watch:
    """From a plan's tables."""
    spans, watched = np.array(tables["fit.spans"], np.int32), np.array(tables["fit.watched"], np.uint8)
    starts, others, layers = _contacts(network) if len(watched) else (np.zeros(0, np.int64), np.zeros(0, np.uint32), 0)
    settings = dict(zip(SETTINGS, tables["fit.settings"].tolist(), strict=True))
    count = int(spans.max(initial=-1)) + 1
    return Watch(
        **settings, spans=spans, span_count=count, watched=watched, starts=starts, others=others, layers=layers
    )


def _contacts(network: Network) -> tuple[np.ndarray, np.ndarray, int]:
    """Both ways, by person and then by layer. A pair counts once in a layer, however often it met."""
    layers = network._layers
    count = len(layers.names) if layers else 1
    ends, numbers = (
        (network.edges[layers.contacts], layers.numbers) if layers else (network.edges, np.zeros(1, np.uint8))
    )
    groups = (ends.T.astype(np.int64) * count + numbers).ravel()
    starts = np.append(0, np.cumsum(np.bincount(groups, minlength=len(network) * count)))
    return starts, ends[:, ::-1].T.ravel()[stable_order(groups)].astype(np.uint32), count


class Summaries(NamedTuple):
    """Which columns of the kernel's rows are compared."""

    columns: np.ndarray
    units: np.ndarray  # in which each counts things

    @classmethod
    def of(cls, watch: Watch) -> "Summaries":
        kinds = {APART: 1, JOINED: 2} | ({CLOSE: 2 * watch.near} if watch.interval else {})
        first = SPANS + watch.span_count
        units = dict.fromkeys(range(SEEN, first), 1)
        units |= {first + 3 * layer + kind: unit for layer in range(watch.layers) for kind, unit in kinds.items()}
        return cls(np.array(list(units)), np.array(list(units.values())))

    def counts(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray(rows[..., self.columns] / self.units)


def scales_of(watch: Watch) -> np.ndarray:
    """Factors on the summaries' roots, with which a case weighs about as much in each."""
    columns, first = Summaries.of(watch).columns, SPANS + watch.span_count
    degrees = np.diff(watch.starts).reshape(-1, watch.layers).mean(axis=0) if watch.layers else np.ones(0)
    return np.asarray(np.append(np.ones(first), degrees.clip(1).repeat(3))[columns] ** -0.5)


def contact_names(network: Network, watch: Watch) -> list[str]:
    """Of the summaries that follow the spans."""
    kinds = ["contacts between a case and someone else", "contacts between two cases"]
    kinds += ["contacts between two cases with close onsets"] * bool(watch.interval)
    layers = [f", in {name}" for name in network._layers.names] if network._layers else [""]
    return [kind + layer for layer in layers[: watch.layers] for kind in kinds]
