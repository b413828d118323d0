import contextlib
import csv
import tracemalloc

import pytest
from hypothesis import given, settings, strategies as st

from boundary_scan import svf
from boundary_scan.protocol.steps import Frequency, Goto, JtagScan, Navigator, RunTest, Trst, Walk
from boundary_scan.svf import reader, statements
from dftcore.errors import InputError
from hdl.description.tap_states import State
from tests.boundary_scan.helpers import mutations

pytestmark = pytest.mark.reader

EVERYTHING = """\
// A comment; with (signs)
TRST OFF; frequency 1.00E+06 hz;
ENDIR IRPAUSE;
HIR 2 TDI (3); TIR 4 TDI (f) TDO (1) MASK (3);
SIR 8 TDI (a5) ! the instruction
      SMASK (ff) TDO (0 1);
STATE IREXIT2 IRUPDATE IDLE;
RUNTEST DRPAUSE 10 TCK 1.5E-3 SEC MAXIMUM 1 SEC;
RUNTEST 1E-2 SEC ENDSTATE IDLE;
RUNTEST 5 TCK;
SDR 40 TDI (00123
  45678) TDO (00000000FF);
FREQUENCY;
"""


def test_every_vendor_file_gives_its_expected_counts(cli, data):
    rows = list(csv.DictReader((data / "jtag" / "expected_svf.csv").read_text().splitlines()))
    assert len(rows) == 6
    for row in rows:
        found = cli("svf", data / "jtag" / row.pop("file"), "--json").json
        assert {key: str(found[key]) for key in row} == row


def test_every_command():
    assert list(svf.parse(EVERYTHING)) == [
        Trst(False),
        Frequency(1e6),
        JtagScan(
            "IR", 14, 0xF << 10 | 0xA5 << 2 | 3, 1 << 10 | 1 << 2, 3 << 10 | 0xFF << 2, State.IRPAUSE, 5, 2
        ),
        Goto((State.IREXIT2, State.IRUPDATE, State.IDLE)),
        RunTest(10, 1.5e-3, State.DRPAUSE, State.DRPAUSE),
        RunTest(0, 1e-2, State.DRPAUSE, State.IDLE),
        RunTest(5, 0, State.DRPAUSE, State.IDLE),
        JtagScan("DR", 40, 0x12345678, 0xFF, 2**40 - 1, line=11),
        Frequency(None),
    ]


def test_tdi_and_mask_are_remembered_and_tdo_is_not():
    text = "SDR 8 TDI (11) TDO (22) MASK (0F); SIR 8 TDI (0); SDR 8; SDR 8 TDO (33); SDR 4 TDI (1) TDO (2);"
    found = [(scan.tdi, scan.tdo, scan.mask) for scan in svf.parse(text) if scan.kind == "DR"]
    assert found == [(0x11, 0x02, 0x0F), (0x11, 0, 0), (0x11, 0x03, 0x0F), (1, 2, 0xF)]


@pytest.mark.parametrize("size", [1, 2, 3, 7, 50])
def test_the_result_does_not_depend_on_where_the_file_is_cut_into_pieces(monkeypatch, size):
    text = EVERYTHING + "SDR 800 TDI (" + "0f\n" * 100 + ") // x\nTDO (" + "A" * 200 + ");\nSDR 1 TDI (1);"
    whole = list(svf.parse(text))
    monkeypatch.setattr(statements, "_MAX_CARRY", 70)
    pieces = [text[start : start + size] for start in range(0, len(text), size)]
    assert list(reader._SvfReader(pieces, None, playing=True).steps()) == whole


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n\nSDR 4 TDI (1F);", "bad.svf:3: TDI has 5 bits, but the scan has 4"),
        ("SDR 4 TDI (1);\nSDR 5;", "bad.svf:2: SDR has a new length, so it needs TDI"),
        ("SDR 4 TDI (G);", "'G' is not a hexadecimal digit"),
        ("SDR 8 TDI (1_0);", "'_' is not a hexadecimal digit"),
        ("SDR 4 TDI (1)\nSDR 4 TDI (1);", "bad.svf:1: cannot read 'SDR 4 TDI (1)'"),
        ("SDR 4 TDI (1);\nSDR 4 TDI (1", "bad.svf:2: the last command has no ;"),
        ("SDR 4294967295 TDI (0);", "over the limit"),
        ("SDR " + "9" * 9000 + " TDI (0);", "over the limit"),
        ("RUNTEST 1E99 TCK;", "over the limit"),
        ("RUNTEST;", "cannot read 'RUNTEST'"),
        ("STATE DRSHIFT;", "DRSHIFT is not a stable state"),
        ("STATE IDLE; STATE DRSHIFT DRPAUSE;", "cannot go from IDLE to DRSHIFT"),
        ("RUNTSET 5 TCK;", "Did you mean 'RUNTEST'?"),
        ("! nothing\n", "no SVF command"),
        ("word " * 300_000, "does not end"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_files(cli, tmp_path, text, message):
    (tmp_path / "bad.svf").write_text(text)
    outcome = cli("svf", tmp_path / "bad.svf")
    assert outcome.status == 2
    assert message in outcome.err


def test_one_scan_that_fills_a_large_file_is_checked_in_little_memory(tmp_path):
    lines = 200_000
    with (tmp_path / "large.svf").open("w") as file:
        file.writelines([f"SDR {lines * 1000} TDI (\n", *["A5" * 125 + "\n"] * lines, ");\nSDR 1 TDI (3);"])
    assert (tmp_path / "large.svf").stat().st_size > 50e6
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f":{lines + 3}: TDI has 2 bits"):
            svf.summarize(tmp_path / "large.svf")
        assert tracemalloc.get_traced_memory()[1] < 16e6
    finally:
        tracemalloc.stop()


@settings(max_examples=400)
@given(mutations(EVERYTHING))
def test_fuzz(text):
    with contextlib.suppress(InputError):
        navigator = Navigator()
        for step in svf.parse(text):
            list(navigator.moves(step))


@given(st.integers(1, 3000), st.randoms(use_true_random=False))
@settings(max_examples=30)
def test_what_is_written_reads_back(length, chance):
    mask = chance.getrandbits(length)
    scan = JtagScan(
        "DR", length, chance.getrandbits(length), chance.getrandbits(length) & mask, mask, State.DRPAUSE
    )
    others = [Goto((State.RESET,)), RunTest(3, 0.5), Trst(True), Frequency(2e6)]
    writer = svf.SvfWriter("a title;\nSIR 1")
    writer.add(*others, scan)
    assert list(svf.parse(writer.text())) == [*others, *writer.scans]
    assert writer.scans[0]._replace(line=0) == scan
    assert all(len(line) <= 256 and line.count(";") <= 1 for line in writer.text().splitlines())


def test_default_paths():
    navigator = Navigator()

    def tms(step):
        return "".join(str(m.tms) * m.cycles if isinstance(m, Walk) else "-" for m in navigator.moves(step))

    assert tms(JtagScan("IR", 4, 0)) == "11111" + "01100-10"
    assert tms(JtagScan("DR", 4, 0, end=State.DRPAUSE)) == "100-0"
    assert tms(Goto((State.DRPAUSE,))) == "111010"
    assert tms(Goto((State.IRPAUSE,))) == "1111010"
    assert tms(JtagScan("DR", 0, 0)) == "1110110"
    assert tms(RunTest(3, state=State.RESET)) == "11111111"
