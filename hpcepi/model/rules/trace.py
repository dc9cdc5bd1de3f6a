"""`trace`: each contact of a detected case is found by chance, and is quarantined."""

from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import FOREVER
from hpcepi.model.fields import Quantity, RecordField, as_whole_ticks
from hpcepi.model.rules.base import Key, chance_key, count_key
from hpcepi.model.rules.reactive import ReactiveRule
from hpcepi.options.durations import DURATION


class Trace(ReactiveRule):
    name, number, needs_detections = "trace", ev.TRACE, True
    settings = {
        "chance": chance_key("chance"),
        "look_back": Key(DURATION.check, Quantity.TIME, RecordField("look_back", FOREVER, as_whole_ticks)),
        "depth": count_key("depth", 1, most=100),
        "capacity": count_key("capacity", FOREVER),
    }
    usual = ReactiveRule.usual | {"chance": 1}
    phrases = {
        "": "trace {chance} of a detected case's contacts",
        "look_back": " of the last {look_back}",
        "among": " among {among}",
        "depth": ", to a depth of {depth}",
        "capacity": ", for {capacity} cases a day or step at most",
    }
