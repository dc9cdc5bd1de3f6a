"""Groups of options. A field's one declaration gives its flag, its Python keyword, its help and its stored form."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self

from hpcepi.checks import flag_of
from hpcepi.options.kinds import Kind


class Option(NamedTuple):
    default: Any  # as a signature shows it
    kind: Kind
    meaning: str
    usual: Any  # what applies when it is not given, for the help
    spellings: tuple[str, ...]  # of its flag, unless that is its name

    @property
    def help(self) -> str:
        usual = ",".join(map(str, self.usual)) if isinstance(self.usual, tuple) else self.usual
        return self.meaning if usual is None or isinstance(usual, bool) else f"{self.meaning}  [default: {usual}]"


def option(default: Any, kind: Kind, meaning: str, *spellings: str, usual: Any = None) -> Any:
    """Declare a field of a group. `usual` describes a default that is settled later; a caller leaves that as None."""
    declared = Option(default if usual is None else None, kind, meaning, default if usual is None else usual, spellings)
    return field(default=default, metadata={"option": declared})


def variant(group: "type[Options]", name: str, **changes: Any) -> Any:
    """A group's option, with some fields of its `Option` changed for one command."""
    own = group.__dataclass_fields__[name]
    return field(
        default=changes.get("default", own.default), metadata={"option": own.metadata["option"]._replace(**changes)}
    )


@dataclass(frozen=True, kw_only=True)
class Options:
    """A group of options. Fields that are not declared with `option` are stored, but cannot be given."""

    withheld: ClassVar[Collection[str]] = ()  # inherited fields that keep their defaults, and are not stored
    given: frozenset[str] = field(default=frozenset(), compare=False)  # by the caller, unless as a default 0 or False

    @classmethod
    def checked(cls, values: Mapping[str, Any]) -> Self:
        """From what a caller gave, which may include the options of other groups."""
        found, given = {}, set()
        for name, own in declared(cls).items():
            value = values.get(name, own.default)
            if value is not None or own.default is not None:
                found[name] = own.kind.check(flag_of(name), value)
                if name in values and (own.default != 0 or found[name]):
                    given.add(name)
        options = cls(**found, given=frozenset(given))
        options.check()
        return options

    def check(self) -> None:
        """Refuse options that do not go together. An override calls this on `super()` too."""

    def stored(self, group: "type[Options] | None" = None) -> dict[str, Any]:
        """The form that a plan keeps, of all the fields or of one base's."""
        values = {name: getattr(self, name) for name in _field_names(group or type(self))}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

    @classmethod
    def load(cls, stored: Mapping[str, Any]) -> Self:
        """From a plan's parameters. What they lack takes its default."""
        values: dict[str, Any] = {name: stored[name] for name in _field_names(cls) if name in stored}
        values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
        return cls(**values)


def _field_names(group: type[Options]) -> list[str]:
    """Each base's fields in turn, and then the group's own."""
    inherited = [name for base in group.__bases__ if issubclass(base, Options) for name in _field_names(base)]
    names = dict.fromkeys([*inherited, *(own.name for own in fields(group))])
    return [name for name in names if name not in ("given", *group.withheld)]


def declared(*groups: type[Options]) -> dict[str, Option]:
    """The options of these groups that a caller can give."""
    found = ((name, group.__dataclass_fields__[name].metadata) for group in groups for name in _field_names(group))
    return {name: metadata["option"] for name, metadata in found if metadata}
