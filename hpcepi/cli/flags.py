"""Flags, which come from the groups of options. Each is named as the Python keyword that it sets."""

import csv
import inspect
import io
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from hpcepi.analyses.shown import SHOW_MEANING
from hpcepi.checks import flag_of
from hpcepi.errors import InputError
from hpcepi.options.groups import Option, Options, declared

_NETWORK = typer.Argument(metavar="NETWORK", help="A file, or a built-in such as karate or lattice:6x6.")
NetworkName = Annotated[str, _NETWORK]
OptionalNetworkName = Annotated[str | None, _NETWORK]
RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="The folder that was named with -o.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the files that are there.")]
Show = Annotated[
    str | None, typer.Option("--show", metavar="A,B", help=SHOW_MEANING, callback=lambda value: _split(value))
]
People = Annotated[
    str | None,
    typer.Option("--people", metavar="FILE", help="A roster, or the run's network, with attributes for --show."),
]
PeopleColumn = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The roster's column of people, if it is not recognised.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]

Command = Callable[..., None]


def new_app() -> typer.Typer:
    return typer.Typer(
        no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
    )


def _split(value: str | None) -> list[str] | None:
    """Split a list at commas and line breaks. An item that has a comma goes in double quotes, as in CSV."""
    if value is None:
        return None
    try:
        return [item for row in csv.reader(io.StringIO(value, None), skipinitialspace=True) for item in row]
    except csv.Error as error:
        raise InputError(f"A list that starts {value[:20]!r} cannot be read: {error}.") from None


def _flag(name: str, option: Option) -> inspect.Parameter:
    """Return the flag of an option. Its default is None, so that only the group of options holds real defaults."""
    kind, spellings = option.kind, option.spellings or [flag_of(name)]
    flag = typer.Option(*spellings, help=option.help, metavar=kind.metavar, callback=_split if kind.listed else None)
    annotation = Annotated[kind.flag_type | None, flag]  # type: ignore[name-defined]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def with_flags(*groups: type[Options]) -> Callable[[Command], Command]:
    """Give a command these groups' flags. It receives the ones that were set, as its `**given`."""

    def decorate(command: Command) -> Command:
        first, *rest = (p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD)
        rest = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in rest]
        parameters = [first, *(_flag(name, option) for name, option in declared(*groups).items()), *rest]

        def wrapper(**given: Any) -> None:
            command(**{name: value for name, value in given.items() if value is not None})

        wrapper.__name__, wrapper.__doc__ = command.__name__, command.__doc__
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return wrapper

    return decorate
