"""`dftbench sim` on Verilog that the generator did not write."""

import pytest

from tests.boundary_scan.helpers import HANDMADE_BSDL, HANDMADE_VERILOG

HANDMADE = ("sim", "--bsdl", HANDMADE_BSDL, HANDMADE_VERILOG)


def failures(outcome):
    return {
        check["name"]: " ".join(check["problems"]) for check in outcome.json["checks"] if not check["passed"]
    }


def test_a_good_chip_matches_its_bsdl(cli, tmp_path):
    outcome = cli(*HANDMADE, "--json", "--vcd", tmp_path / "waves.vcd")
    assert (outcome.status, failures(outcome)) == (0, {})
    skipped = [check["name"] for check in outcome.json["checks"] if check["skipped"]]
    assert skipped == ["clamp and highz", "analog switches", "digitisers"]
    assert "TCK" in (tmp_path / "waves.vcd").read_text()


@pytest.mark.parametrize(
    ("bug", "check", "message", "alone"),
    [
        ("TDO_ON_RISING", "protocol", "TDO changed while TCK was high", True),
        ("TDO_ALWAYS_ENABLED", "protocol", "TDO was driven outside Shift", True),
        ("UPDATE_ON_RISING", "update timing", "changed after Update-DR", True),
        ("UPDATE_ON_ENTERING", "update timing", "on the rising edge into Update-DR", True),
        ("IR_UPDATE_ON_RISING", "update timing", "changed after Update-IR", True),
        ("NO_UPDATE_STAGE", "update timing", "during the DR scan", False),
        ("WRONG_IR_CAPTURE", "registers", "IR capture bit 2): expected 1, got 0", False),
        ("BYPASS_CAPTURES_1", "registers", "the bypass register): expected 0, got 1", False),
        ("INPUT_CELLS_SWAPPED", "inputs", "cell 0 of the input A(0) has the values meant for A(1)", True),
        ("OUTPUT_CELLS_SWAPPED", "outputs", "Y(0) (cell 2) has the values meant for Y(1)", True),
        ("INVERTED_DISABLE", "enables", "P (control cell 6) is inverted: is the disable value wrong?", False),
        ("RESET_KEEPS_EXTEST", "release", "did not return the pins to normal", False),
        ("PAUSE_CAPTURES_AGAIN", "pauses", "with pauses in the DR scan", True),
    ],
)
def test_a_planted_bug_is_caught_and_named(cli, bug, check, message, alone):
    outcome = cli(*HANDMADE, "--define", bug, "--json")
    found = failures(outcome)
    assert outcome.status == 1
    assert message in found[check]
    assert not alone or list(found) == [check]


def test_a_tdo_with_its_own_enable_port(cli):
    assert cli(*HANDMADE, "--define", "SEPARATE_ENABLE", "--tdo-enable", "TDO_EN").status == 0


PROGRAM = """\
! Reads the inputs, with A = 10.
STATE RESET;
SDR 32 TDI (0) TDO (FABCD057) MASK (0FFFFFFF);
SIR 3 TDI (2) TDO (5);
SDR 7 TDI (50)
      TDO ({inputs}) MASK (03);
RUNTEST 100 TCK 1E-3 SEC;
"""


def play(cli, tmp_path, inputs, *options):
    (tmp_path / "read.svf").write_text(PROGRAM.format(inputs=inputs))
    return cli(*HANDMADE, "--svf", tmp_path / "read.svf", "--tie", "A=0b10", *options)


def test_svf_passes(cli, tmp_path):
    result = play(cli, tmp_path, "02", "--json").json
    assert (result["passed"], result["scans"], result["compared_bits"]) == (True, 3, 28 + 3 + 2)


def test_a_mismatch_names_line_bit_and_pin(cli, tmp_path):
    outcome = play(cli, tmp_path, "00")
    assert outcome.status == 1
    assert "line 5: SDR bit 1 (cell 1: pin A(1), input): expected 0, got 1" in outcome.out
    assert "stuck" not in outcome.out


def test_a_stuck_tdo_is_called_that(cli, tmp_path):
    outcome = play(cli, tmp_path, "02", "--define", "TDO_STUCK")
    assert outcome.status == 1
    assert "TDO is stuck at 1" in outcome.out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SDR 99999999999999 TDI (0);", "over the limit"),
        ("SDR 400000000 TDI (0);", "A simulation is limited to"),
        ("STATE IDLE;\nPIO (HL);", "bad.svf:2: PIO cannot be played"),
    ],
)
def test_what_cannot_be_played_is_refused_before_simulating(cli, tmp_path, text, message):
    (tmp_path / "bad.svf").write_text(text)
    outcome = cli(*HANDMADE, "--svf", tmp_path / "bad.svf")
    assert outcome.status == 2
    assert message in outcome.err


def test_bad_arguments(cli, tmp_path):
    renamed = tmp_path / "renamed.v"
    renamed.write_text(HANDMADE_VERILOG.read_text().replace("TRSTN", "TRSTB"))
    for arguments, message in [
        (("sim", "--bsdl", HANDMADE_BSDL, renamed), "no port for the pin TRSTN. Did you mean 'TRSTB'?"),
        ((*HANDMADE, "--tie", "spare=1"), "Did you mean 'spare_mode'?"),
        ((*HANDMADE, "--tie", "spare_mode=high"), "cannot read --tie"),
        (("sim", HANDMADE_VERILOG), "--bsdl FILE"),
        ((*HANDMADE, "--vcd", HANDMADE_VERILOG), "would be overwritten"),
    ]:
        outcome = cli(*arguments)
        assert outcome.status == 2
        assert message in outcome.err
