"""A variant gets credit only for what a tester could do through its pins."""

import pytest

from dftbench import evaluate
from dftbench.chip.loading import load_chip
from dftbench.evaluation.analog.tester_access import TesterAccess
from tests.dftbench.helpers import BLOCK, DIVIDERS, by_name, variant, write_chip

NO_CONTACT = "[tester]\ncontacts_analog_pins = false\n"
VARIANTS = variant("bare") + variant("point", 'test_points = ["div.tap"]') + variant("pins", "abms = true")
AC = """
[[analog.test]]
name = "ac"
analysis = "ac lin 1 10meg 10meg"
measure = [{ name = "gain", spice = "vm(out)", min = 0.4, max = 0.6 }]
"""


def escaped(variant):
    return sorted({each["instance"] for each in variant["analog"][0]["escapes"]})


def program(tmp_path, text, name):
    chip = load_chip(write_chip(tmp_path, text))
    return TesterAccess(chip, chip.variant(name), chip.blocks["div"]).program


@pytest.fixture(scope="module")
def contacted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("contacted")
    return evaluate(write_chip(folder, BLOCK + "[goals]\nextra_pins = 0\n" + VARIANTS), folder / "out")


def test_a_node_on_no_pin_counts_only_with_a_test_point(contacted):
    bare, point, pins = contacted["variants"]
    # Each resistor has a short and an open, and each of them takes its divider out of its limits.
    assert [each["analog_coverage"] for each in (bare, point, pins)] == [0.5, 1.0, 0.5]
    assert escaped(bare) == escaped(pins) == ["x1.r3", "x1.r4"]
    assert bare["analog"][0]["skipped"] == [
        {"name": "v_tap", "reason": "it reads div.tap, which is on no pin"}
    ]
    assert [each["route"] for each in point["analog"][0]["measures"]] == ["pins", "div.tap to AT2"]


def test_the_switches_are_in_the_circuit(contacted):
    # The core-disconnect switch of IN, a tenth of 1 kΩ, is in series with R1.
    shift = next(
        each for each in by_name(contacted)["pins"]["analog"][0]["shifts"] if each["measure"] == "v_out"
    )
    assert shift["after"] == pytest.approx(2 * 10e3 / 20.1e3, abs=2e-5)
    assert by_name(contacted)["pins"]["normal_effect"] == pytest.approx((1 - shift["after"]) / 0.1, rel=1e-6)


def test_the_suggested_test_point_gains_what_the_variant_with_it_gains(contacted):
    assert contacted["recommended"] == contacted["suggestions"]["variant"] == "bare"
    [step] = contacted["suggestions"]["steps"]
    assert (step["kind"], step["name"], step["gain"]) == ("test point", "div.tap", 0.5)


def test_a_chip_without_a_core_is_proved_and_has_no_digital_figure(contacted):
    point = by_name(contacted)["point"]
    good, faulty = point["proof"]["trials"]
    assert point["digital_coverage"] is None and point["proof"]["passed"]
    assert good["steps"][-1]["detail"].startswith("AT2 reads 1.")
    assert (faulty["steps"][-1]["name"], faulty["steps"][-1]["passed"]) == ("PROBE of div.tap", False)


def test_limits_without_variation_leave_the_yield_loss_unknown(contacted):
    assert {each["yield_loss"] for each in contacted["variants"]} == {None}


def test_through_the_bus_alone_a_fast_measure_earns_nothing(tmp_path):
    report = evaluate(write_chip(tmp_path, BLOCK + AC + NO_CONTACT + VARIANTS), tmp_path / "out", proof=False)
    bare, point, pins = report["variants"]
    assert [escaped(point), escaped(pins)] == [["x1.r1", "x1.r2"], ["x1.r3", "x1.r4"]]
    assert bare["analog_coverage"] == 0 and bare["test_time"] == 0
    skipped = {each["name"]: each["reason"] for each in pins["analog"][0]["skipped"]}
    assert "with the DFT in the circuit a good block gives" in skipped["gain"]
    assert skipped["gain"].endswith(" mV, not 400 mV to 600 mV")


def test_a_stimulus_goes_in_through_at1(tmp_path):
    slow = AC.replace("10meg", "100")
    report = evaluate(
        write_chip(tmp_path, BLOCK + slow + NO_CONTACT + variant("pins", "abms = true")),
        tmp_path / "out",
        proof=False,
    )
    gain = report["variants"][0]["analog"][0]["measures"][1]
    # S5, SB1 and the core-disconnect switch are in series with the divider.
    assert (gain["route"], gain["value"]) == ("AT1 to IN, OUT to AT2", pytest.approx(10 / 22.1, rel=1e-3))


@pytest.mark.parametrize(
    ("test", "reason"),
    [
        ('analysis = "op"\nsources = { "X1.R1" = "20k" }', "changes x1.r1, which is inside the block"),
        ('analysis = "dc VIN 0 1 1"', "vin drives div.in, which is on no pin"),
        ('analysis = "ac lin 1 1k 1k"', "vin drives div.in, which is on no pin"),
        ('analysis = "tran 1u 2u"\nsources = { VIN = "sin(0 1 1meg)" }', "vin drives div.in"),
    ],
)
def test_a_stimulus_out_of_reach_earns_nothing(tmp_path, test, reason):
    text = BLOCK.replace('[[pin]]\nname = "IN"\nnode = "div.in"', "")
    text += (
        f'[[analog.test]]\nname = "t"\n{test}\nmeasure = [{{ name = "m", spice = "max v(out)", max = 9 }}]\n'
    )
    assert reason in program(tmp_path, text + variant("a", 'test_points = ["div.in"]'), "a").skipped["m"]


@pytest.mark.parametrize(
    ("measure", "reason"),
    [
        ('spice = "i(X1.R1)"', "inside the block"),
        ('spice = "i(VIN)"', "the pin IN, which the tester does not contact"),
        ('spice = "v(in,out)"', "AT2 is one wire"),
        ('expr = "2 * v_tap"', "needs the measure v_tap"),
        ('expr = "2 * v_out"', None),
        ('spice = "i(VDD)"', None),
    ],
)
def test_a_response_out_of_reach_earns_nothing(tmp_path, measure, reason):
    text = BLOCK.replace("max = 1.6 },", f'max = 1.6 }},\n  {{ name = "m", {measure}, max = 9 }},')
    skipped = program(tmp_path, text + NO_CONTACT + variant("a", "abms = true"), "a").skipped
    assert reason in skipped["m"] if reason else "m" not in skipped


def test_a_bench_part_that_also_meets_a_hidden_node_is_not_the_testers(tmp_path):
    write_chip(tmp_path, BLOCK.replace('"v(tap)"', '"v(far)"') + variant("a"))
    for load, is_skipped in (
        ("RL out far 1k\nRF far 0 1meg", False),
        ("RL out far 1k\nRF far tap 1meg", True),
    ):
        (tmp_path / "dividers.cir").write_text(DIVIDERS.replace(".end\n", f"{load}\n.end\n"))
        chip = load_chip(tmp_path / "chip.toml")
        assert (
            "v_tap" in TesterAccess(chip, chip.variants[0], chip.blocks["div"]).program.skipped
        ) == is_skipped


def test_a_test_point_that_no_measure_reads_is_read_for_its_level(tmp_path):
    text = BLOCK.replace('  { name = "v_tap", spice = "v(tap)", min = 1.4, max = 1.6 },\n', "")
    text = text.replace("scope =", "monte_carlo = { samples = 10 }\nscope =")
    report = evaluate(
        write_chip(tmp_path, text + variant("a", 'test_points = "div.tap"')), tmp_path / "out", proof=False
    )
    assert (report["variants"][0]["analog_coverage"], report["variants"][0]["yield_loss"]) == (1.0, 0.0)
