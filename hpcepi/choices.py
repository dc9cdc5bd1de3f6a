"""Questions that only the user can answer. One refusal asks them all, with flags that work when pasted."""

from collections.abc import Iterable, Mapping

from hpcepi.errors import InputError


def choice(question: str, answers: Mapping[str, str]) -> str:
    """`answers` has each set of flags, and what it means."""
    width = max(map(len, answers))
    lines = [f"  {flags:<{width}}  {meaning}" for flags, meaning in answers.items()]
    return "\n".join([f"{question} Add{' one of' * (len(answers) > 1)}:", *lines])


def ask(choices: Iterable[str]) -> None:
    """Refuse to go on, unless there are none."""
    if found := list(dict.fromkeys(choices)):
        heading = [f"{len(found)} things need settling."] * (len(found) > 1)
        raise InputError("\n\n".join([*heading, *found]))
