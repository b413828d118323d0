import pytest

from tests.guides import blocks, run_commands

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def beside_the_examples(examples, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(examples)
    monkeypatch.chdir(tmp_path)


def test_logic_bist_page(cli, tmp_path):
    assert "Icarus agrees" in run_commands(cli, "logic-bist.md")
    (snippet,) = blocks("logic-bist.md", "python")
    exec(snippet, {})
    assert "unload pattern 0, load pattern 1" in (tmp_path / "build" / "scan.svf").read_text()


def test_microsystems_page(cli):
    assert "Add xsensor.amp1 (+8), then xsensor.amp2 (+2)." in run_commands(cli, "microsystems.md")
