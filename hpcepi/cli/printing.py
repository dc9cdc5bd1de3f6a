"""Results on stdout, as text or JSON."""

import json
import math
from collections.abc import Callable
from typing import Any

from hpcepi.notices import printable


def show(content: dict[str, Any], as_json: bool, as_text: Callable[[dict[str, Any]], str]) -> None:
    print(json.dumps(_finite(content), indent=2) if as_json else printable(as_text(content)), flush=True)


def show_result(result: Any, as_json: bool) -> None:
    from hpcepi.report.summary import summarise, summary_text
    from hpcepi.runtime.execution import describe_budget

    dry = "estimate" in result.attrs
    show(
        summarise(result),
        as_json,
        (lambda summary: describe_budget(summary["estimate"])) if dry else summary_text,
    )


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
