"""The options that can vary with no value given, and the values that stand in for them."""

from collections.abc import Mapping
from typing import Any

from hpcepi.checks import flag_of
from hpcepi.errors import InputError
from hpcepi.model.varying.priors import Prior

PLAIN = ("r0", "beta", "first_cases", "asymptomatic", "asymptomatic_infectiousness", "importation", "reporting")
DISEASE_LENGTHS = ("latent_period", "incubation_period", "infectious_period", "immunity")  # in the engine's order
NEVER_DOUBTED = 10**6  # as a length with no unit


def with_stand_ins(values: Mapping[str, Any], priors: dict[str, Prior]) -> dict[str, Any]:
    """What a caller gave, with a value for each option that varies, so that they can be checked together."""
    found = dict(values)
    for name, prior in priors.items():
        option = name.removesuffix(".mean") if values.get(name.removesuffix(".mean")) in (None, 0) else name
        if option not in (*PLAIN, *DISEASE_LENGTHS):
            continue
        if values.get(option) not in (None, 0):
            source = "the fit gives it" if prior.is_joint else "--vary gives it a law"
            raise InputError(f"{flag_of(option)} would be ignored, since {source}. Drop one.")
        if option in DISEASE_LENGTHS:
            found[option] = f"{prior.median!r}s" if prior.in_seconds else NEVER_DOUBTED
        else:
            found[option] = round(prior.median) if option == "first_cases" and prior.median > 1 else prior.median
    return found
