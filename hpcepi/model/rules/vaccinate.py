"""`vaccinate`: each dose makes its person immune, with the chance `efficacy`."""

from hpcepi.model.draws import events as ev
from hpcepi.model.rules.base import PEOPLE_KEY, FixableRule, chance_key
from hpcepi.model.scenarios.interventions import SPARES_NAMED, Change, Intervention


class Vaccinate(FixableRule):
    name, number, people_key = "vaccinate", ev.VACCINATE, "vaccinate"
    keys = {"vaccinate": PEOPLE_KEY, "efficacy": chance_key("chance")}
    usual = {"efficacy": 1, "coverage": 1}
    phrases = {
        "": "vaccinate {vaccinate}, with an efficacy of {efficacy}",
        SPARES_NAMED: " (too late for a named first case)",
    }

    def apply(self, before: Intervention, change: Change) -> Intervention:
        values = self.usual | change.values
        protection = change.people("vaccinate") * values["efficacy"] * values["coverage"]
        return before._replace(susceptible=before.susceptible * (1 - protection))

    def can_fix_coverage(self, change: Change) -> bool:
        return True
