"""A public function's keyword options, which are the fields of the groups that travel through the package."""

import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import fields
from typing import Any, TypeVar, cast

from hpcepi.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])


def with_options(*groups: type, leaving_out: Collection[str] = ()) -> Callable[[Function], Function]:
    """Let a function's `**options` be the fields of these dataclasses and no others, and show them in its signature."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        parameters = {name: own for name, own in signature.parameters.items() if own.kind != own.VAR_KEYWORD}
        for field in (field for group in groups for field in fields(group) if field.name not in leaving_out):
            kind = inspect.Parameter.KEYWORD_ONLY
            parameters.setdefault(
                field.name, inspect.Parameter(field.name, kind, default=field.default, annotation=field.type)
            )

        @functools.wraps(function)
        def checked(*arguments: Any, **options: Any) -> Any:
            if unknown := sorted(options.keys() - parameters.keys()):
                known = ", ".join(list(parameters)[1:])
                raise InputError(f"{function.__name__} has no option {unknown[0]!r}. It takes {known}.")
            return function(*arguments, **options)

        checked.__signature__ = signature.replace(parameters=list(parameters.values()))  # type: ignore[attr-defined]
        return cast(Function, checked)

    return decorate


def sort_options(options: dict[str, Any], *groups: type) -> list[Any]:
    """One instance of each dataclass in `groups`, from the options that are its fields."""
    return [
        group(**{field.name: options[field.name] for field in fields(group) if field.name in options})
        for group in groups
    ]


def changed(*groups: Any) -> list[str]:
    """The options in these groups that do not have their default values."""
    values = ((field, getattr(group, field.name)) for group in groups for field in fields(group))
    return [field.name for field, value in values if value is not None and value != field.default]
