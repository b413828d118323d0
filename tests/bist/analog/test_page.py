import shutil

import pytest

from tests.bist.analog.helpers import EXAMPLES
from tests.guides import blocks, run_commands


@pytest.mark.slow
def test_the_page_s_command_and_snippet_run(tmp_path, monkeypatch, cli, capfd):
    plan = shutil.copytree(EXAMPLES, tmp_path / "examples" / "bist") / "translation.toml"
    few = (
        'monte_carlo = { samples = 8, yield_samples = 2 }\nbist_defects = false\ndefects.only = ["xdut.c1"]\n'
    )
    plan.write_text(few + plan.read_text())
    monkeypatch.chdir(tmp_path)
    assert "2 of 2 defects" in run_commands(cli, "bist.md")
    exec(blocks("bist.md", "python")[0])
    assert capfd.readouterr().out == "1.0 0.0 []\n"
