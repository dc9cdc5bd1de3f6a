"""A public function's keywords and their help, which come from the groups of options that it takes."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from hpcepi.errors import InputError
from hpcepi.options.groups import Option, Options, declared

Result = TypeVar("Result")
PARAMETERS = "Parameters\n----------\n"
NETWORK = "network\n    Anything that `as_network` takes."


def takes(*groups: type[Options]) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Let a function's `**given` be these options and no others. They join its signature and its docstring."""
    options = declared(*groups)

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        signature = inspect.signature(function)
        first, _ = signature.parameters.values()

        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Result:
            if unknown := sorted(given.keys() - {first.name, *options}):
                raise InputError(f"{function.__name__} has no option {unknown[0]!r}. It takes {', '.join(options)}.")
            return function(*arguments, **given)

        keywords = [_keyword(name, option) for name, option in options.items()]
        checked.__signature__ = signature.replace(parameters=[first, *keywords])  # type: ignore[attr-defined]
        checked.__doc__ = _documented(inspect.getdoc(function) or "", options)
        return checked

    return decorate


def _keyword(name: str, option: Option) -> inspect.Parameter:
    annotation = option.kind.annotation + (" | None" if option.default is None else "")
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=annotation)


def _documented(docstring: str, options: dict[str, Option]) -> str:
    """Return the docstring with the options at the end of its Parameters. If it has none, it takes a network."""
    indent = " " * 4
    entries = [
        f"{name}\n{textwrap.indent(textwrap.fill(option.help, 108), indent)}" for name, option in options.items()
    ]
    if PARAMETERS not in docstring:
        description, *sections = re.split(r"\n\n(?=\w+\n-+\n)", docstring)
        docstring = "\n\n".join([description, PARAMETERS + NETWORK, *sections])
    start, heading, rest = docstring.partition(PARAMETERS)
    written, gap, end = rest.partition("\n\n")
    return start + heading + "\n".join([written, *entries]) + gap + end
