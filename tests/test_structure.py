"""The shape of the package, where import-linter does not check it."""

import ast
from collections import Counter

import grimp
import networkx as nx
from support import REPOSITORY

from hpcepi.compute.compiling import kernel_sources
from hpcepi.model.options import StudyOptions
from hpcepi.options.groups import declared
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.options import MEASURE_NAMES

TREES = {path: ast.parse(path.read_text()) for path in (REPOSITORY / "hpcepi").rglob("*.py")}
PACKAGE = grimp.build_graph("hpcepi", cache_dir=None)
IMPORTS = nx.DiGraph(
    (one, other) for one in PACKAGE.modules for other in PACKAGE.find_modules_directly_imported_by(one)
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
        and ast.unparse(node.value or node).startswith("option(")
        and not {"arrival", "population"} & set(path.parts)
    )
    assert {declarations[name] for name in (*declared(StudyOptions), "recovery")} == {1}


def test_the_compile_cache_is_keyed_by_every_file_with_a_kernel():
    def module_of(path):
        return ".".join(path.relative_to(REPOSITORY).with_suffix("").parts)

    compiled = set(IMPORTS.predecessors("hpcepi.compute.compiling")) - {"hpcepi.api.doctor"}
    constants = {other for one in compiled for other in IMPORTS[one] if other.endswith(("draws", "strata"))}
    assert compiled | constants <= set(map(module_of, kernel_sources()))


def test_the_names_of_the_measures_are_those_that_exist():
    assert list(MEASURES) == list(MEASURE_NAMES)
