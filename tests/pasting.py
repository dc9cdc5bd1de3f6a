"""Running a command as it is typed, and pasting the flags that its refusal offers."""

import re
import shlex
from pathlib import Path

from support import cli, cli_json

LISTED = re.compile(r"^  (--.+?)  ", re.MULTILINE)
IN_A_SENTENCE = re.compile(r"(?:add|give|with|or) (--.+?)(?= instead| or --|\.(?:\s|$))")


def save(name, text):
    """In the text, ` / ` ends a line."""
    Path(name).write_text(text.replace(" / ", "\n") + "\n", "utf-8")
    return name


def offered(message):
    return LISTED.findall(message) or IN_A_SENTENCE.findall(message)


def answer(line):
    return cli_json(*shlex.split(line))


def refusal(line):
    return cli(*shlex.split(line), status=2).stderr.partition("Error: ")[2]


def pasted(line):
    """The answer under each set of flags that the refusal offers."""
    return {flags: answer(f"{line} {flags}") for flags in offered(refusal(line))}


def cases(summary, scenario=0):
    return summary["levels"][0]["scenarios"][scenario]["cases"]


def reach(summary):
    return summary["top"][0]["reach"]
