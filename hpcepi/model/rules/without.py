"""`without`: some people are removed, or are away while the rule holds."""

from hpcepi.model.draws import events as ev
from hpcepi.model.rules.base import PEOPLE_KEY, FixableRule
from hpcepi.model.scenarios.interventions import SPARES_NAMED, Change, Intervention


class Without(FixableRule):
    name, number, people_key = "without", ev.WITHOUT, "without"
    keys = {"without": PEOPLE_KEY}
    usual = {"coverage": 1}
    phrases = {
        "": "remove {without}",
        SPARES_NAMED: " (a named first case still counts, but infects nobody while away)",
    }

    def apply(self, before: Intervention, change: Change) -> Intervention:
        """Remove the people. A named first case stays a case, so it is their contacts that are removed."""
        removed, factors = change.people("without"), before.factors
        staying = 1 - removed * change.values.get("coverage", 1)
        if (removed_cases := removed & change.named).any():
            factors = factors * ~removed_cases[change.network.edges].any(axis=1)
        susceptible, present = before.susceptible * staying, before.present * staying
        return before._replace(susceptible=susceptible, present=present, factors=factors)

    def can_fix_coverage(self, change: Change) -> bool:
        """Return whether being removed is just a chance of immunity, which it is not for a named first case."""
        return not (change.people("without") & change.named).any()
