from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings

from dftcore.digital import fault_list, generate_tests, grade_stil, load_design, read_stil, write_stil
from dftcore.digital.stil import reader
from dftcore.errors import InputError
from tests.dftcore.digital.scan.helpers import AWKWARD, damaged, saved

pytestmark = pytest.mark.reader

NETLIST = """module m (input clk, rst_n, se_n, si1, si2, input [1:0] d, output so1, so2, y);
  SDFFR f0 (.CLK(clk), .DIN(d[0]), .RST(rst_n), .TI(si1), .TEN(se_n), .OUT(q0)); INV i (.A(q0), .Y(n0));
  SDFFR f1 (.CLK(clk), .DIN(d[1]), .RST(rst_n), .TI(n0), .TEN(se_n), .OUT(so1));
  SDFFR f2 (.CLK(clk), .DIN(y), .RST(rst_n), .TI(si2), .TEN(se_n), .OUT(so2));
  NAND2 n (.A(q0), .B(d[1]), .Y(y));
endmodule"""
DEFINITIONS = """STIL 1.0 { Design 2005; }
Header { Title "by hand"; History { Ann {* a { brace *} } }
Signals { clk In; rst_n In; se_n In; si1 In { ScanIn; } si2 In; d[1..0] In; so1 Out; so2 Out; "y" Out; }
SignalGroups { ins = 'clk + rst_n + se_n + si1 + si2 + d[1..0]'; outs = 'so1 + so2 + y';
  data = 'ins - (clk + rst_n + se_n + si1 + si2)'; }
Timing { WaveformTable one { Period '50ns'; Waveforms {
  ins { 01N { '0ns' D/U/N; } } outs { LHX { '0ns' X; '20ns' L/H/X; } lh { '45ns' L/H; } }
  clk { P { '0ns' D; '25ns' U; '35ns' D; } } rst_n { P { '0ns' U; '25ns' D; '35ns' U; } } } } }
"""
# Worked by hand. Loading si1=01, si2=1 gives f0=1, f1=1, f2=1; with d=10, y=0 and they capture 0, 1, 0.
PROCEDURES = """Procedures { load { W one; C { ins = 010 \\r4 0; outs = XXX; }
    Shift { V { clk = P; si1 = #; si2 = #; so1 = #; so2 = #; } } }
  capture { W one; F { se_n = 1; } V { data = ##; rst_n = 1; clk = 0; } V { y = %; } V { y = X; clk = P; } } }
Pattern p { Call load { si1 = 01; si2 = 1; }  /* a comment */ Call capture { data = 10; y = L; }
  Call load { so1 = HH; so2 = L; } }
"""
FLAT = """Pattern p { W one; V { ins = P100000; outs = XXX; } V { si1 = 1; si2 = 1; }
  V { ins = P110010; y = L; } V { ins = P100000; outs = HLX; } Loop 1 { V { outs = HXX; } } }
"""
LATE_STROBE = """MacroDefs { load { W one; V { ins = 0100000; outs = XXX; so1 = #; so2 = #; }
    Shift { V { clk = P; si1 = #; si2 = #; so1 = #; so2 = #; } } } }
Pattern p { Macro load { si1 = 01; si2 = 1; } V { ins = P110010; outs = XXL; }
  Macro load { so1 = Hh; so2 = L; } }
"""


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    return load_design(saved(tmp_path_factory.mktemp("stil"), NETLIST), liberty=AWKWARD)


def graded(design, tmp_path, patterns):
    return grade_stil(design, saved(tmp_path, DEFINITIONS + patterns, "p.stil"))


@pytest.mark.parametrize("patterns", [PROCEDURES, FLAT, LATE_STROBE])
def test_other_ways_of_writing_one_pattern(design, tmp_path, patterns):
    grade = graded(design, tmp_path, patterns)
    test = grade.test
    assert (test.load.tolist(), test.unload.tolist(), test.cycles.tolist()) == ([[1, 1, 1]], [[0, 1, 0]], [1])
    assert (grade.mismatches, grade.compared, grade.unconfirmed) == ([], 4, 0)
    assert grade.result.pattern[grade.result.faults.find("n/B/0")] == 0


def test_a_wrong_value_is_a_mismatch_and_a_masked_one_detects_nothing(design, tmp_path):
    (mismatch,) = graded(design, tmp_path, PROCEDURES.replace("so1 = HH", "so1 = HL")).mismatches
    assert str(mismatch) == "pattern 0: chain 0, position 0, flop f0 is 0, not 1"
    masked = graded(
        design, tmp_path, PROCEDURES.replace("y = L", "y = X").replace("so2 = L", "so2 = X")
    ).result
    assert masked.pattern[masked.faults.find("n/B/0")] == -1


def test_a_pulsed_reset_and_a_chain_test_without_a_capture(design, tmp_path):
    start = PROCEDURES[: PROCEDURES.index("Pattern")] + "Pattern p { W one; Call load { si1 = 01; si2 = 1; }"
    reset = graded(
        design, tmp_path, start + "V { ins = 0P10000; outs = HHX; } Call load { so1 = LH; so2 = L; } }"
    )
    assert (reset.mismatches, reset.compared, reset.unconfirmed) == ([], 5, 0)
    flush = graded(design, tmp_path, start + "Call load { so1 = HL; so2 = H; } }")
    assert (flush.mismatches, flush.compared) == ([], 3)
    # Only the first chain has carried both a 0 and a 1.
    faults = flush.result.faults
    assert [faults.credited[faults.find(name)] for name in ("f1/TI/1", "f2/TI/1")] == [True, False]


@pytest.mark.parametrize("model", ["stuck-at", "transition"])
def test_what_we_write_reads_back_with_and_without_the_netlist(design, tmp_path, model):
    result = generate_tests(fault_list(design.circuit_for(model), model, hold_inputs=False))
    test = design.scan_test(result)
    path = write_stil(test, tmp_path / "p.stil")
    for again in (read_stil(path), read_stil(path, *design.scanned())):
        for field in ("load", "unload", "numbers", "shift", "inputs", "outputs"):
            assert np.array_equal(getattr(again, field), getattr(test, field)), field
        assert again.clocks == test.clocks
    grade = grade_stil(design, path, model)
    assert (grade.mismatches, grade.unconfirmed) == ([], 0)
    assert grade.result.counts(collapsed=False).detected == result.counts(collapsed=False).detected


def test_cycles_and_bits_are_counted_as_the_file_runs(design, tmp_path):
    test = design.scan_test(generate_tests(design.circuit))
    document = reader.Document(write_stil(test, tmp_path / "p.stil").read_text(), None)
    root = document.parse()
    runs = reader.Execution(reader.StilDefinitions(document, root), root).cycles()
    assert test.tester_cycles == sum(run.count for run in runs)
    assert test.data_bits == len(test) * 2 * 3 + test.patterns * (7 + 3)


def test_signals_take_the_chips_pin_names(design, tmp_path):
    test = design.scan_test(generate_tests(design.circuit))
    path = write_stil(
        test, tmp_path / "p.stil", pins={"d[0]": 'pad "0"', "clk": "_pi", "y": None}, hold={"tms": 1}
    )
    again = read_stil(path)
    assert (again.clocks, again.inputs[-2:], again.outputs) == (
        {"_pi": 0},
        ("pad %220%22", "tms"),
        ("so1", "so2"),
    )
    assert again.shift[-1] == 1
    assert (again.drive[again.numbers >= 0, 0, -1] == 1).all()
    with pytest.raises(InputError, match="need a pin for 'so1'"):
        write_stil(test, path, pins={"so1": None})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("STIL 1.0", "WGL", "is not a STIL file"),
        ("so2 = L; } }", "so2 = L; }", ":12: 'Pattern' is never closed"),
        ("data = 10", "data = 101", ":12: data has 2 signals but is given 3 values"),
        ("data = 10", "data = 1Q", r"signal 'd\[0\]' has no waveform 'Q'"),
        ("data = 10", "data = \\h2", "Hexadecimal and decimal data are not read"),
        ("Call capture", "Call captur", "'captur' is not defined. Did you mean 'capture'"),
        ("si1 = 01; si2 = 1", "si1 = 1; si2 = 1", "only 1 of 2 bits are shifted in"),
        ("ins = 010", "ins = 000", "'rst_n' is not at 1 in shift"),
        ("se_n", "enable", "no signal for the port 'se_n'"),
        ("V { y = %; }", "Call capture;", "calls are nested more than 16 deep"),
        ("V { y = %; }", "Loop 99999 { Loop 99999 { V { y = X; } } }", "more than the limit"),
        ("\\r4 0", "\\r99999999999 0", "more than the limit"),
        ("V { y = %; }", "Goto there;", "'Goto' is not supported"),
        ("'25ns' U", "'rise' U", "cannot work out the time 'rise'"),
        (
            "Procedures",
            "ScanStructures { ScanChain c { ScanLength 9; ScanIn si1; } } Procedures",
            "has 9 flops, but",
        ),
    ],
)
def test_bad_files(design, old, new, message):
    with pytest.raises(InputError, match=message):
        reader.parse((DEFINITIONS + PROCEDURES).replace(old, new), "p.stil", *design.scanned())


CHAINS = 'ScanStructures { ScanChain c { ScanLength 2; ScanIn si1; ScanOut so1; ScanCells f0 ! "f1"; } '
CHAINS += "ScanChain d { ScanLength 1; ScanIn si2; ScanOut so2; } }"


@settings(max_examples=300)
@given(
    text=damaged(
        DEFINITIONS + CHAINS + PROCEDURES,
        [*"{};:='\"#%PN0²", "\\r9 ", "/*", "Ann {*", " Shift {} ", " V {} "],
    )
)
def test_fuzz(design, text):
    for known in (design.scanned(), ()):
        with suppress(InputError):
            assert len(reader.parse(text, None, *known))
