"""Groups of options. A field's one declaration gives its flag, its Python keyword, its help and its stored form."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self

from hpcepi.checks import flag_of
from hpcepi.options.kinds import Kind


class Option(NamedTuple):
    """The declaration of one option."""

    default: Any  # the default that a Python signature shows
    kind: Kind
    meaning: str
    usual: Any  # what applies when it is not given, for the help
    spellings: tuple[str, ...]  # the spellings of its flag, if they do not follow from its name

    @property
    def help(self) -> str:
        usual = ",".join(map(str, self.usual)) if isinstance(self.usual, tuple) else self.usual
        return self.meaning if usual is None or isinstance(usual, bool) else f"{self.meaning}  [default: {usual}]"


def option(default: Any, kind: Kind, meaning: str, *spellings: str, usual: Any = None) -> Any:
    """Declare a field of a group. `usual` describes a default that is settled later; a caller leaves that as None."""
    declared = Option(default if usual is None else None, kind, meaning, default if usual is None else usual, spellings)
    return field(default=default, metadata={"option": declared})


def variant(group: "type[Options]", name: str, **changes: Any) -> Any:
    """Declare a group's option again for one command, with some fields of its `Option` changed."""
    original = group.__dataclass_fields__[name]
    changed = original.metadata["option"]._replace(**changes)
    return field(default=changes.get("default", original.default), metadata={"option": changed})


@dataclass(frozen=True, kw_only=True)
class Options:
    """A group of options. Fields that are not declared with `option` are stored, but cannot be given."""

    withheld: ClassVar[Collection[str]] = ()  # inherited fields that keep their defaults, and are not stored
    # The names of the options that the caller gave. One given as 0 or False, where that is its default, does not count.
    given: frozenset[str] = field(default=frozenset(), compare=False)

    @classmethod
    def checked(cls, values: Mapping[str, Any]) -> Self:
        """Check what a caller gave, which may include the options of other groups, and return this group's."""
        accepted, given = {}, set()
        for name, declaration in declared(cls).items():
            value = values.get(name, declaration.default)
            if value is not None or declaration.default is not None:
                accepted[name] = declaration.kind.check(flag_of(name), value)
                if name in values and (declaration.default != 0 or accepted[name]):
                    given.add(name)
        options = cls(**accepted, given=frozenset(given))
        options.check()
        return options

    def check(self) -> None:
        """Refuse options that do not go together. An override calls this on `super()` too."""

    def stored(self, group: "type[Options] | None" = None) -> dict[str, Any]:
        """Return the form that a plan keeps, of all the fields or of only those of one base class."""
        values = {name: getattr(self, name) for name in _field_names(group or type(self))}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

    @classmethod
    def load(cls, stored: Mapping[str, Any]) -> Self:
        """Return the options that a plan's parameters hold. Any that they lack takes its default."""
        values: dict[str, Any] = {name: stored[name] for name in _field_names(cls) if name in stored}
        values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
        return cls(**values)


def _field_names(group: type[Options]) -> list[str]:
    """List the fields of each base class in turn, and then those that the group adds."""
    inherited = [name for base in group.__bases__ if issubclass(base, Options) for name in _field_names(base)]
    names = dict.fromkeys([*inherited, *(member.name for member in fields(group))])
    return [name for name in names if name not in ("given", *group.withheld)]


def declared(*groups: type[Options]) -> dict[str, Option]:
    """Return the options of these groups that a caller can give, by name."""
    members = ((name, group.__dataclass_fields__[name].metadata) for group in groups for name in _field_names(group))
    return {name: metadata["option"] for name, metadata in members if metadata}
