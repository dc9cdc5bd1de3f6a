"""MkDocs' hooks. They bring in the files beside docs/, and write the two reference pages from the code."""

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import typer
from mkdocs.structure.files import File

import hpcepi
from hpcepi.cli.commands import make_app
from hpcepi.network.options import Reading
from hpcepi.options.groups import declared
from hpcepi.runtime.options import Execution

ROOT = Path(__file__).parents[1]
PAGES = {"index.md": "README.md", "CONTRIBUTING.md": "CONTRIBUTING.md", "CHANGELOG.md": "CHANGELOG.md"}
DOWNLOADS = ("CITATION.cff", "examples/*.csv", "examples/*.toml", "examples/*.ipynb", "jobs/*.sbatch")
SHARED = {"reading options": declared(Reading), "running options": declared(Execution)}

Row = tuple[str, str, str]  # an option's name, how it is written, and its help


def on_files(files: Any, config: Any) -> Any:
    for name, source in PAGES.items():
        files.append(File.generated(config, name, content=(ROOT / source).read_text("utf-8")))
    for path in (path for pattern in DOWNLOADS for path in ROOT.glob(pattern)):
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """On the site, every page is in one folder."""
    markdown = re.sub(r"\]\((\.\./|docs/)", "](", markdown).replace("](README.md", "](index.md")
    for marker, write in ("<!-- commands -->", commands), ("<!-- functions -->", functions):
        markdown = markdown.replace(marker, write()) if marker in markdown else markdown
    return markdown


def _table(heading: str, rows: list[Row]) -> str:
    def cell(text: str) -> str:
        return " ".join(text.split()).replace("|", "\\|").replace("[", "\\[").replace("<", "&lt;")

    lines = (f"| `{written}` | {cell(meaning)} |" for _, written, meaning in rows)
    return "\n".join([f"| {heading} | Meaning |", "|---|---|", *lines]) if rows else ""


def _options(heading: str, rows: list[Row], shared: dict[str, list[Row]]) -> str:
    """Groups that are taken whole are only named here, and go into `shared`."""
    taken = [title for title, group in SHARED.items() if group.keys() <= {name for name, *_ in rows}]
    for title in taken:
        shared[title] = [row for row in rows if row[0] in SHARED[title]]
    own = [row for row in rows if not any(row[0] in SHARED[title] for title in taken)]
    links = " and the ".join(f"[{title}](#{title.replace(' ', '-')})" for title in taken)
    return _table(heading, own) + f"\n\nIt {'also ' * bool(own)}takes the {links}." * bool(taken)


def _shared_sections(heading: str, shared: dict[str, list[Row]]) -> list[str]:
    return [f"## {title.capitalize()}\n\n{_table(heading, rows)}" for title, rows in shared.items()]


def commands() -> str:
    sections, shared = [], dict[str, list[Row]]()
    for name, command in typer.main.get_command(make_app()).commands.items():
        purpose, _, example = inspect.cleandoc(command.help).partition("Example: ")
        rows = [(own.name, _spelling(own), getattr(own, "help", None) or "") for own in command.params]
        sections.append(f"## hpcepi {name}\n\n{purpose}```sh\n{example}\n```\n\n{_options('Argument', rows, shared)}")
    return "\n\n".join([*sections, *_shared_sections("Flag", shared)])


def _spelling(parameter: Any) -> str:
    flags = ", ".join(flag for flag in (*parameter.opts, *parameter.secondary_opts) if flag.startswith("-"))
    value = "" if getattr(parameter, "is_flag", False) else parameter.metavar or "VALUE"
    return f"{flags} {value}".strip()


def functions() -> str:
    things = [getattr(hpcepi, name) for name in hpcepi.__all__]
    shared = dict[str, list[Row]]()
    sections = [
        _entry(thing, shared) for kind in (inspect.isfunction, inspect.isclass) for thing in filter(kind, things)
    ]
    return "\n\n".join([*sections, *_shared_sections("Keyword", shared)])


def _entry(thing: Any, shared: dict[str, list[Row]]) -> str:
    """From a docstring in NumPy's style."""
    summary, *rest = re.split(r"^(\w+)\n-+\n", inspect.getdoc(thing) or "", flags=re.MULTILINE)
    parts = [f"## hpcepi.{thing.__name__}", summary.strip()]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        entries = re.findall(r"^(\S.*)\n?((?: {4}.*\n?)*)", body, re.MULTILINE)
        if title == "Examples":
            parts.append(f"```pycon\n{body.strip()}\n```")
        elif title == "Returns":
            parts += [f"**Returns** `{kind}`. {textwrap.dedent(meaning)}" for kind, meaning in entries]
        elif title == "Parameters":
            parameters = inspect.signature(thing).parameters
            rows = [(name, str(parameters[name]).replace("'", ""), meaning) for name, meaning in entries]
            parts.append(_options("Parameter", rows, shared))
        else:
            parts.append(_table(title, [(name, name, meaning) for name, meaning in entries]))
    methods = [(name, own) for name, own in vars(thing).items() if inspect.isfunction(own) and not name.startswith("_")]
    parts.append(_table("Method", [(name, f"{name}()", inspect.getdoc(own) or "") for name, own in methods]))
    return re.sub(r"docs/(\w+)\.md", r"[the page on \1](\1.md)", "\n\n".join(part for part in parts if part))
