"""Questions that only the user can answer. One refusal asks them all, with flags that work when pasted."""

from collections.abc import Iterable, Mapping

from hpcepi.errors import InputError


class OpenChoicesError(InputError):
    """A refusal that keeps its questions, so that a caller who has more can ask them all at once."""

    choices: tuple[str, ...] = ()


def choice(question: str, answers: Mapping[str, str]) -> str:
    """Word a question. `answers` maps each set of flags that would answer it to what those flags mean."""
    width = max(map(len, answers))
    lines = [f"  {flags:<{width}}  {meaning}" for flags, meaning in answers.items()]
    return "\n".join([f"{question} Add{' one of' if len(answers) > 1 else ''}:", *lines])


def refusal_of(choices: Iterable[str]) -> OpenChoicesError:
    """Return one error that asks each of these questions once."""
    distinct = tuple(dict.fromkeys(choices))
    heading = [f"{len(distinct)} things need settling."] if len(distinct) > 1 else []
    refusal = OpenChoicesError("\n\n".join([*heading, *distinct]))
    refusal.choices = distinct
    return refusal


def ask(choices: Iterable[str]) -> None:
    """Raise an error that asks these questions, if there are any."""
    if (refusal := refusal_of(choices)).choices:
        raise refusal
