"""The manifest of a run of format 1 or 2, which stored none, from the run's own zarr metadata."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hpcepi.store.metadata import ROOT
from hpcepi.store.schema import Schema, Variable, Variables

ORDERS = {  # of the variables, each of which may have further ones that end in ENDINGS. One with a ? may be absent.
    "mit": "?mit ?p_infected ?mit_change mict reach ?time_to_targets ?time_to_fraction ?p_targets ?p_fraction ?curve "
    "?mict_change ?reach_change ?time_to_targets_change ?time_to_fraction_change samples_done ?mict_rank ?reach_rank "
    "?group_mit ?p_group ?sample_times",
    "exact": "?mit mict reach ?time_to_targets ?p_targets ?time_to_fraction ?p_fraction",
    "outbreak": "beta r0 ?exposure_scale cases p_major cases_major cases_change p_major_change peak peak_time duration "
    "cases_distribution risk incidence samples_done ?group_cases ?transmissions",
    "vaccinate": "cases cases_change ?cases_beyond_search samples_done chosen beta r0",
    "rank": "?kemeny_pairs_separated ?kemeny_split_change rank_correlation",
    "walk": "stationary kemeny_constant component_kemeny ?mfpt ?eigenvalues ?spectral_gap ?kemeny_spectral",
    "arrival": "distance_sp distance_rw ?distance_mp ?distance_geographic ?arrival ?r2_sp ?r2_rw ?r2_mp ?r2_geographic "
    "?arrival_forecast",
    "testing": "ever_infected quarantine_days tests_used ever_infected_by_day quarantined_by_day ?ever_infected_mean "
    "?quarantine_days_mean ?tests_used_mean ?ever_infected_change ?ever_infected_by_day_mean "
    "?ever_infected_by_day_change",
    "sis": "prevalence time_infected correlation threshold prevalence_mean_field prevalence_linear ?critical_ratio "
    "?sweep_ratio ?sweep_prevalence ?sweep_correlation ?cost ?cost_change",
}
ENDINGS = ("", "_se", "_sd", "_low", "_high")
UNREADABLE = (OSError, ValueError, KeyError, TypeError, RuntimeError)


def recovered_manifest(root: Path, attributes: dict[str, Any]) -> Schema:
    """What cannot be read gets a stand-in, so that the usual check of the metadata names it as damaged."""
    measures = attributes["parameters"]["by"] if attributes["kind"] == "rank" else []
    listed = [*(name + end for name in measures for end in ("", "_rank")), *ORDERS[attributes["kind"]].split()]
    names = [name.lstrip("?") + end for name in listed for end in ENDINGS]
    if measures:  # whose errors and intervals came last
        names.sort(key=lambda name: name.endswith(ENDINGS[1:]))
    variables, lengths, along = Variables(), dict[str, int](), dict[str, str]()
    for name in (name for name in names if name in listed or (root / name).is_dir()):
        variables[name] = Variable((), "")
        with suppress(*UNREADABLE):
            array = json.loads((root / name / ROOT).read_bytes())
            dimensions, notes = tuple(array.get("dimension_names") or ()), array["attributes"]
            chunk = dict(zip(dimensions, array["chunk_grid"]["configuration"]["chunk_shape"], strict=True))
            variables[name] = Variable(dimensions, notes["long_name"], array["data_type"], chunk)
            lengths |= zip(dimensions, array["shape"], strict=True)
            along |= dict.fromkeys(notes.get("coordinates", "").split(), "edge" if "edge" in dimensions else "node")
    lengths |= {name: lengths[dimension] for name, dimension in along.items()}
    return Schema({name: _coordinate(root / name, length) for name, length in lengths.items()}, variables, along)


def _coordinate(folder: Path, length: int) -> np.ndarray:
    import zarr

    with suppress(*UNREADABLE):
        return np.asarray(zarr.open_array(folder, mode="r")[:])
    return np.zeros(length)
