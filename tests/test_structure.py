"""The shape of the package, where import-linter does not check it."""

import ast
import importlib.util
from collections import Counter
from pathlib import Path

import grimp
import networkx as nx
import pytest
from support import REPOSITORY

from hpcepi.compute.compiling import KERNEL_PACKAGES, visible_modules
from hpcepi.model.options import StudyOptions
from hpcepi.options.groups import declared
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.options import MEASURE_NAMES

TREES = {path: ast.parse(path.read_text()) for path in (REPOSITORY / "hpcepi").rglob("*.py")}
PACKAGE = grimp.build_graph("hpcepi", cache_dir=None)
IMPORTS = nx.DiGraph(
    (one, other) for one in PACKAGE.modules for other in PACKAGE.find_modules_directly_imported_by(one)
)
COMPILERS = {"kernel", "allocating_kernel", "routine", "inlined"}
COMPILED = {
    ".".join(path.relative_to(REPOSITORY).with_suffix("").parts)
    for path, tree in TREES.items()
    for node in tree.body
    if isinstance(node, ast.ImportFrom) and COMPILERS & {alias.name for alias in node.names}
}
ENGINES = tuple(
    f"hpcepi.engines.{name}"
    for name in ("by_source.paths", "by_source.steps", "pooled.percolation", "pooled.events", "pooled.sis", "exact")
)


def test_there_are_no_import_cycles():
    assert [cycle for cycle in nx.strongly_connected_components(IMPORTS) if len(cycle) > 1] == []


def test_no_two_classes_share_a_name():
    names = Counter(node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_each_option_of_a_study_is_declared_once():
    """`arrival` has a model of its own, whose sources are places, and `population` makes no study."""
    declarations = Counter(
        node.target.id
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.AnnAssign)
        and ast.unparse(node.value or node).startswith(("option(", "parameter(option("))
        and not {"arrival", "population"} & set(path.parts)
    )
    assert {declarations[name] for name in (*declared(StudyOptions), "recovery")} == {1}


def test_a_kernel_is_cached_under_every_module_that_its_code_names():
    """A kernel freezes the functions and constants that it names, so an edit to any of them must discard it."""
    for module in COMPILED:
        assert module.startswith(KERNEL_PACKAGES)
        tree = ast.parse(Path(importlib.util.find_spec(module).origin).read_text())
        functions = [node for node in tree.body if isinstance(node, ast.FunctionDef)]
        kernels = [node for node in functions if set(map(ast.unparse, node.decorator_list)) & COMPILERS]
        bodies = [part for kernel in kernels for statement in kernel.body for part in ast.walk(statement)]
        named = {part.id for part in bodies if isinstance(part, ast.Name)}
        for node in tree.body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("hpcepi"):
                used = [alias.name for alias in node.names if (alias.asname or alias.name) in named]
                sources = {f"{node.module}.{name}" for name in used} & PACKAGE.modules | {node.module for _ in used}
                assert sources <= visible_modules(module), module


@pytest.mark.parametrize("edited", ENGINES)
def test_editing_one_engine_keeps_the_kernels_of_the_others(edited):
    others = [module for module in COMPILED if module.startswith(ENGINES) and not module.startswith(edited)]
    assert [module for module in others if any(name.startswith(edited) for name in visible_modules(module))] == []


def test_the_names_of_the_measures_are_those_that_exist():
    assert list(MEASURES) == list(MEASURE_NAMES)
