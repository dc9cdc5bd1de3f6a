"""From a plan's tables to the `EventModel` of each scenario."""

from functools import cache, reduce

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured

from hpcepi.model import draws
from hpcepi.model.draws.events import FOREVER, LENGTH, RULE, EventModel, NaturalHistory, Policy, Slots, Timing
from hpcepi.model.options import StudyOptions
from hpcepi.model.tables.slots import NO_LAYERS, NO_RATES, NO_STAMPS, SlotLayout
from hpcepi.model.time.clock import stamps_of, timeline_of
from hpcepi.model.varying.variation import Variation, Varying
from hpcepi.network.graph import Network, exposures_of

Tables = dict[str, np.ndarray]


def _own(table: np.ndarray, dtype: type) -> np.ndarray:
    """A stored table may be read-only, or narrower, and a kernel would be compiled anew for that."""
    return np.require(table, dtype, ["C", "W"])


def _records(table: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return unstructured_to_structured(_own(table, float), dtype, copy=True) if len(table) else np.zeros(0, dtype)


class EventModels:
    def __init__(
        self,
        network: Network,
        options: StudyOptions,
        keys: np.ndarray,
        tables: dict[str, Tables],
        variation: Variation | None,
    ) -> None:
        """`tables` are by the prefixes of their names, and `keys` are the people's."""
        self._tables, common = tables, tables["events"]
        self._keys = draws.mix(np.append(keys, draws.person_keys([""], options.seed)) + draws.MIXERS[0])
        self._history, subticks_per_tick = _history(common), int(common["fineness"])
        self._timing = Timing(
            subticks_per_tick=subticks_per_tick,
            origin=int(options.temporal),
            until=int(common["until"]),
            has_until=bool(options.until),
            day=int(common["day"]),
            chains=bool(options.same_time_chains),
            confined_unit=float(common["confined_unit"]),
        )
        factors = (own["factors"] for prefix, own in tables.items() if prefix.isdecimal())
        self._highest = reduce(np.maximum, factors) * common["boost"]
        exposures, repeat, stamps = exposures_of(network), 1, NO_STAMPS
        ends, layers = (
            (network.edges[exposures.contacts], exposures.numbers) if exposures else (network.edges, NO_LAYERS)
        )
        if options.temporal:
            timeline, clock = timeline_of(network), tables[""]
            stamps = stamps_of(timeline, clock["tick"].item()).astype(np.int64) * subticks_per_tick
            ends, repeat = network.edges[timeline.contacts], int(clock["repeat"]) * subticks_per_tick or FOREVER
        self._layout = SlotLayout(len(network), ends, network.directed, repeat, stamps, layers, len(self._highest) == 1)
        self._slots, self._varying = cache(self._slots_at), list[Varying]()
        if variation:
            ceilings = self._layout.ceilings(self._slots(0).rates, self._highest)
            self._varying = [Varying(variation, own, ceilings) for own in range(sum(map(str.isdecimal, tables)))]

    def _slots_at(self, level: int) -> Slots:
        common = self._tables["events"]
        delays, hazards = _own(common.get("delays", NO_STAMPS), np.int64), common.get("delay_hazards", NO_RATES)
        return self._layout.slots(common[f"rates_{level}"], self._highest, delays, _own(hazards, float))

    def model(self, level: int, scenario: int) -> EventModel:
        policy = _policy(self._tables[str(scenario)])
        varying = self._varying[scenario] if self._varying else None
        return EventModel(self._keys, self._slots(level), self._history, self._timing, policy, varying)


def _history(tables: Tables) -> NaturalHistory:
    return NaturalHistory(
        lengths=_records(tables["lengths"], LENGTH),
        length_hazards=_own(tables["length_hazards"], float),
        length_ticks=_own(tables["length_ticks"], np.int64),
        period_scales=NO_RATES,
        has_incubation=bool(tables["has_incubation"]),
        reinfects=bool(tables["reinfects"]),
        asymptomatic=int(tables["asymptomatic"]),
        asymptomatic_factor=float(tables["asymptomatic_factor"]),
        profile_edges=_own(tables["profile_edges"], np.int64),
        profile=_own(tables["profile"], float),
        first_cases=int(tables["first_cases"]),
        first_hazard=float(tables["first_hazard"]),
        import_hazard=float(tables["import_hazard"]),
    )


def _policy(tables: Tables) -> Policy:
    return Policy(
        absence=_own(tables["absence"], np.uint32),
        factors=_own(tables["factors"], float),
        caps=_own(tables["event_caps"], np.int64),
        early=_own(tables["event_early"], np.uint32),
        rules=_records(tables["rules"], RULE),
        rows=_own(tables["rows"], np.int32),
        group_starts=_own(tables["group_starts"], np.int64),
        confinements=_own(tables["confinements"], float),
    )
