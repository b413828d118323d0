import shutil

import pytest

from dftcore.analog import load_plan
from dftcore.analog.diagnosis.table import read_dictionary
from dftcore.analog.testgen import GenerationPlan
from dftcore.analog.testgen.search.configurations import load_configurations
from tests.guides import blocks, run_commands

PAGES = ["analog-testgen.md", "analog-diagnosis.md"]


@pytest.fixture
def folder(examples, tmp_path, monkeypatch):
    shutil.copytree(examples / "analog", tmp_path / "examples" / "analog")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "shown"), list(zip(PAGES, ["68 of 68", "A: c1:parametric:+20%"], strict=True))
)
def test_commands(cli, folder, page, shown):
    assert shown in run_commands(cli, page)


@pytest.mark.parametrize(("page", "shown"), list(zip(PAGES, ["ac lin 1", "('n3', 'n2') 2.4"], strict=True)))
def test_snippets(folder, capsys, page, shown):
    exec(blocks(page, "python")[0], {})
    assert shown in capsys.readouterr().out


def test_file_samples(tmp_path):
    plan, table = tmp_path / "plan.toml", tmp_path / "table.csv"
    plan.write_text(blocks(PAGES[0], "toml")[0])
    (configuration,) = load_configurations(load_plan(plan, GenerationPlan).testgen, plan)
    assert configuration.test((128, 0), "t").sources == {"Iin": "sin(2e-05 5u 1000)"}
    table.write_text(blocks(PAGES[1], "csv")[0])
    assert read_dictionary(table, 0).low[1] == pytest.approx([5, 4.2])
