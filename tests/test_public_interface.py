"""The commands and names that users rely on are the ones that the docs list."""

import pkgutil
import re

from tests.guides import DOCS, ROOT
from tests.surface import PACKAGES, commands, listed_api


def test_every_command_is_listed_with_a_public_function_and_takes_json():
    rows = dict(
        re.findall(r"^\| `([a-z ]+)` \|.*\| (.*) \|$", (DOCS / "commands.md").read_text(), re.MULTILINE)
    )
    found, api = dict(commands()), listed_api()
    assert set(rows) == set(found)
    for name, command in found.items():
        assert any("--json" in parameter.opts for parameter in command.params), name
        for module, function in re.findall(r"`([\w.]+)\.(\w+)`", rows[name]):
            assert function in api[module], name


def test_the_api_page_lists_every_public_name_and_each_imports():
    sources = (path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    public = (path for path in sources if re.search(r"^(\w+, )*__all__ =", path.read_text(), re.MULTILINE))
    names = (
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in public
    )
    modules = {name: pkgutil.resolve_name(name) for name in names}
    assert listed_api() == {name: set(module.__all__) for name, module in modules.items()}
    assert all(getattr(module, name) is not None for module in modules.values() for name in module.__all__)


def test_every_link_in_the_docs_leads_somewhere():
    for page in (ROOT / "README.md", *DOCS.rglob("*.md")):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_command_has_help_and_a_missing_argument_is_refused(cli):
    for name, _ in commands():
        run = cli(*name.split(), "--help")
        assert run.status == 0 and "--json" in run.out, name
    assert cli("atpg").status == 2
