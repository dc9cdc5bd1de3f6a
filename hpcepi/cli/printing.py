"""The functions that print results on stdout, as text or JSON."""

import json
import math
from collections.abc import Callable
from typing import Any

from hpcepi.notices import printable


def show(content: dict[str, Any], as_json: bool, as_text: Callable[[dict[str, Any]], str]) -> None:
    print(json.dumps(_finite(content), indent=2) if as_json else printable(as_text(content)), flush=True)


def show_result(result: Any, as_json: bool) -> None:
    """Print the summary of a result, or the estimate of a dry run."""
    from hpcepi.report.common.people import Roster
    from hpcepi.report.export.units import Units
    from hpcepi.report.summary import overview, summarise
    from hpcepi.runtime.budget import describe_budget

    if "estimate" in result.attrs:
        show(dict(result.attrs), as_json, lambda attributes: describe_budget(attributes["estimate"]))
    elif result.data_vars:  # an array task has no result of its own
        units = {"units": Units(result).by_name()} if as_json else {}
        show(summarise(result) | units, as_json, lambda summary: overview(summary, Roster(result)))


def _finite(value: Any) -> Any:
    """Replace each NaN and infinity with None, since JSON has neither."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
