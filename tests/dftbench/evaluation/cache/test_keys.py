"""The cache knows the files that a stage reads by way of others."""

from dftbench import evaluate
from dftbench.evaluation.cache.memo import script_digest
from tests.dftbench.helpers import variant

LIBERTY = """library (tiny) {
  cell (XOR2) { area : 3; pin (A) { direction : input; } pin (B) { direction : input; }
    pin (Y) { direction : output; function : "A ^ B"; } }
  cell (MUX2) { area : 3; pin (A) { direction : input; } pin (B) { direction : input; }
    pin (S) { direction : input; } pin (Y) { direction : output; function : "(A & !S) | (B & S)"; } }
  cell (DFF) { area : 6; ff (IQ, IQN) { clocked_on : "CK"; next_state : "D"; }
    pin (CK) { direction : input; clock : true; } pin (D) { direction : input; }
    pin (Q) { direction : output; function : "IQ"; } }
}
"""
CORE = """module core (input clk, input a, output y);
  wire d;
  XOR2 sum (.A(a), .B(y), .Y(d));
  DFF state (.CK(clk), .D(d), .Q(y));
endmodule
"""
XOR = "module XOR2 (input A, input B, output Y); assign Y = A ^ B; endmodule\n"


def test_cell_models_in_an_included_file_are_used_and_watched(tmp_path):
    chip = '[core]\nsources = "core.v"\nliberty = "cells.lib"\nmodels = "cells.v"\n'
    texts = {"core.v": CORE, "cells.lib": LIBERTY, "cells.v": '`include "gates.v"\n'}
    for name, text in (texts | {"chip.toml": chip + variant("scan", "chains = 1")}).items():
        (tmp_path / name).write_text(text)
    passed = []
    for model in (XOR, XOR.replace("^", "~^")):
        (tmp_path / "gates.v").write_text(model)
        report = evaluate(tmp_path / "chip.toml", tmp_path / "out", suggest=False, workers=1)
        passed.append(report["variants"][0]["proof"]["passed"])
    assert passed == [True, False]


def test_a_script_is_known_with_the_modules_beside_it_that_it_imports(tmp_path):
    (tmp_path / "kit").mkdir()
    texts = {"test.py": "import os, steps\n", "steps.py": "from kit.levels import HIGH\n", "other.py": ""}
    for name, text in (texts | {"kit/levels.py": "HIGH = 1\n"}).items():
        (tmp_path / name).write_text(text)
    before = script_digest(tmp_path / "test.py")
    (tmp_path / "other.py").write_text("HIGH = 2\n")
    assert script_digest(tmp_path / "test.py") == before
    (tmp_path / "kit" / "levels.py").write_text("HIGH = 2\n")
    assert script_digest(tmp_path / "test.py") != before
