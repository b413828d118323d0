"""The shape of the source: no import circles, no class name twice, no heap of modules."""

import ast
import graphlib
from collections import Counter

import grimp
import pytest

from tests.guides import ROOT
from tests.surface import PACKAGES

SOURCES = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
# Each of these was released for more than one class.
PUBLIC_TWINS = {"Device", "Diagnosis"}
MAX_MODULES = 14


def import_circle(*packages):
    """The modules of one circle, if there is any. Deferred and TYPE_CHECKING imports count."""
    graph = grimp.build_graph(*packages, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) - {module} for module in graph.modules}
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        return set(error.args[1])
    return set()


def test_there_is_no_import_circle():
    assert import_circle(*PACKAGES) == set()


@pytest.mark.parametrize("place", ["def later():", "if TYPE_CHECKING:"])
def test_a_circle_through_a_package_is_found(tmp_path, monkeypatch, place):
    (tmp_path / "planted").mkdir()
    (tmp_path / "planted" / "__init__.py").write_text("from planted.page import draw\nTITLE = 1\n")
    (tmp_path / "planted" / "page.py").write_text(f"{place}\n    from planted import TITLE\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert import_circle("planted") == {"planted", "planted.page"}


def test_class_names_are_unique():
    statements = (node for path in SOURCES for node in ast.parse(path.read_text()).body)
    uses = Counter(node.name for node in statements if isinstance(node, ast.ClassDef))
    assert {name for name, count in uses.items() if count > 1} == PUBLIC_TWINS


def test_no_folder_is_a_heap_of_modules():
    sizes = Counter(path.parent for path in SOURCES if path.name != "__init__.py")
    assert {folder: size for folder, size in sizes.items() if size > MAX_MODULES} == {}
