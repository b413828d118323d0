"""init, schema and doctor."""

import json
import subprocess
import sys
import tomllib

import jsonschema
import pytest

from dftbench import evaluate, init
from dftbench.chip.loading import load_chip
from dftbench.chip.tables import BlockTable, ChipTable, CoreTable, GoalsTable, TesterTable, VariantTable
from dftcore.analog import AnalogPlan
from tests.dftbench.helpers import write_chip
from tests.guides import DOCS


def test_init_replaces_nothing(cli, tmp_path):
    assert cli("init", tmp_path).status == cli("init", tmp_path).status == 0
    (tmp_path / "core.v").write_text("mine")
    (tmp_path / "chip.toml").unlink()
    run = cli("init", tmp_path)
    assert run.status == 2 and "core.v: is there already" in run.err
    assert (tmp_path / "core.v").read_text() == "mine" and not (tmp_path / "chip.toml").exists()


def test_a_draft_evaluates_as_it_is(cli, tmp_path):
    own = write_chip(tmp_path / "my files", "").parent
    run = cli("init", tmp_path / "chip", "--core", own / "core.v", "--analog", own / "dividers.cir", "--json")
    report = evaluate(run.json["chip"], tmp_path / "out", proof=False)
    assert [each["name"] for each in report["variants"]] == ["no DFT", "scan", "scan, 1149.4"]
    assert report["variants"][1]["digital_coverage"] == report["variants"][1]["analog_coverage"] == 1


def test_every_real_deck_gives_a_valid_draft(data, tmp_path):
    decks = data / "analog" / "decks"
    for name in json.loads((decks / "nominal.json").read_text()):
        folder = tmp_path / name.partition("/")[0]
        init(folder, analog=[decks / name])
        [block] = load_chip(folder / "chip.toml").blocks.values()
        assert block.defects.defects and block.plan.tests, name


def test_the_published_schema_is_current_and_checks_files(cli, examples):
    schema = cli("schema", "--json").json
    assert schema == json.loads((DOCS / "chip.schema.json").read_text()), (
        "run: dftbench schema > docs/chip.schema.json"
    )
    chips = [tomllib.loads(path.read_text()) for path in examples.glob("*/chip.toml")]
    for chip in chips:
        jsonschema.validate(chip, schema)
    with pytest.raises(jsonschema.ValidationError, match="chians"):
        jsonschema.validate(chips[0] | {"variant": [{"name": "a", "chians": 1}]}, schema)


@pytest.mark.parametrize("table", [ChipTable, CoreTable, BlockTable, VariantTable, TesterTable, GoalsTable])
def test_the_reference_has_every_key(table):
    page = (DOCS / "chip-toml.md").read_text()
    inherited = AnalogPlan.model_fields if table is BlockTable else ()
    for key in (field.alias or name for name, field in table.model_fields.items() if name not in inherited):
        assert any(form in page for form in (f"`{key}`", f"`[{key}]`", f"`[[{key}]]`")), key


def test_doctor_names_what_is_missing_and_how_to_get_it(cli, tmp_path, monkeypatch):
    assert cli("doctor", "--json").json["ok"]
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("DFTBENCH_NGSPICE", str(tmp_path / "none.so"))
    run = cli("doctor")
    assert run.status == 2 and "Missing: libngspice, iverilog, vvp." in run.out
    assert "apt-get install libngspice0" in run.out and "apt-get install iverilog" in run.out


def test_help_imports_nothing_heavy():
    code = "import sys; from dftbench.cli import main; main(['--help']); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "evaluate" in modules and not {"numpy", "numba", "pydantic", "amaranth", "cocotb", "rich"} & set(
        modules
    )
