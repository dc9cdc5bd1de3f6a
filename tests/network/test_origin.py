"""A network's origin keeps the form that summaries and stored runs have."""

import json

import numpy as np
import pandas as pd

import hpcepi
from hpcepi.network.origin import Origin


def test_stamps_of_no_known_unit_are_stored_with_a_null_one():
    log = pd.DataFrame({"from": list("aab"), "to": list("bbb"), "time": [0, 5, 7]})
    network = hpcepi.as_network(log, end=9)
    stored = json.loads(json.dumps(network._origin.stored()))
    assert Origin.load(stored) == Origin.load(network.summary()) == network._origin
    assert stored.pop("format").startswith("edge list")
    assert stored == {
        "records": 3,
        "repeats_merged": 1,
        "loops_dropped": 1,
        "zeros_dropped": 0,
        "time_flattened": True,
        "first_time": 0,
        "last_time": 7,
        "time_unit": None,
        "times_dated": False,
        "times_read": "in no known unit",
        "notes": [],
        "doubts": [],
        "own_attributes": [],
        "reading": {"end": 9},
    }


def test_what_was_not_recorded_is_not_made_up():
    older = {"format": "built in", "records": 4, "time_flattened": False, "notes": []}
    assert Origin.load(older).stored() == older
    assert hpcepi.Network(("a", "b"), np.array([[0, 1]]))._origin.stored() == {}
