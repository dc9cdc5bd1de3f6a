"""The parts of format 3's rules that no fixture has."""

import numpy as np

from hpcepi.model.rules.registry import RULE
from hpcepi.store.migrate.rules import RULE_COLUMNS, with_named_fields

TO_ISOLATION, SPREADING = 6, 1


def rows_of(*rules):
    return np.array([[(RULE.defaults | rule)[name] for name in RULE_COLUMNS] for rule in rules], float)


def test_the_product_of_the_scales_and_a_factor_of_isolation_that_varies():
    scales = {"factor": 2, "end": 3}, {"factor": 3, "start": 3}, {"factor": 0.5}
    arrays = dict.fromkeys(["events.until", "vary.level", "vary.values_0", "vary.converted_0"], np.ones(1))
    arrays |= dict.fromkeys(["vary.delays", "vary.delay_hazards", "vary.delay_starts"], np.zeros(0))
    arrays |= dict.fromkeys(["vary.joint", "vary.are_times"], np.zeros(1, bool))
    arrays |= dict.fromkeys(["events.lengths", "vary.bank"], np.zeros((0, 4)))
    arrays["0.rules"] = rows_of(*scales, {"kind": 4, "isolation_kind": 1}, {"kind": 6, "isolation_kind": 0})
    arrays["0.confinements"] = np.array([[0.1, 0.2, 0], [0.3, 0.4, 2**32 + 1]])
    arrays["vary.targets"] = np.array([[0, TO_ISOLATION, 0, 1, SPREADING]])
    named = with_named_fields(arrays)
    assert named["events.policies.0.scale_bound"] == 6
    assert named["events.policies.0.rules.spreading"].tolist() == [0, 0, 0, 0.4, 0.2]
    assert named["events.policies.0.rules.spared_layers"].tolist() == [0, 0, 0, 2**32 + 1, 0]
    assert named["vary.parameters.0.field"].tobytes() == b"spreading"
    assert named["vary.parameters.0.rules"].tolist() == [[0, 3]]
