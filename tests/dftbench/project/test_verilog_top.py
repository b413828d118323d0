"""Drafts from a Verilog top level."""

import pytest

from dftbench import evaluate, init
from dftcore.analog.deck.deck import Deck
from dftcore.digital.reading import read_netlist
from dftcore.errors import InputError
from tests.dftbench.project.helpers import (
    COUNTER,
    DETECTOR,
    LADDER,
    TOP,
    connections,
    drafted,
    pins,
    verilog_arguments,
    write_files,
)

CONNECTIONS = [("core.code", ["dac.d<0>", "dac.d<1>"]), ("det.b", "core.below"), ("dac.tap", "det.a")]


@pytest.fixture
def draft(tmp_path):
    def make(**changed):
        return drafted(tmp_path / "chip", **verilog_arguments(write_files(tmp_path / "my files", **changed)))

    return make


def test_a_draft_has_the_chips_wiring(draft, tmp_path):
    chip = draft()
    assert chip["core"] == {"sources": ["../my files/counter.v"], "top": "counter"}
    assert pins(chip) == {
        "VDD": {"kind": "power"},
        "VSS": {"kind": "power"},
        "clk": {"kind": "clock", "core": "clk"},
        "clear": {"kind": "input", "core": "clear"},
        "spare": {"kind": "input", "core": ""},
        "seen": {"kind": "output", "core": "seen"},
        "id[1]": {"kind": "output", "tie": 1},
        "id[0]": {"kind": "output", "tie": 0},
        "level": {"kind": "analog", "node": "dac.tap"},
    }
    assert connections(chip) == CONNECTIONS
    assert chip["supply"] == [{"name": "VDD", "to": ["core", "det.top"]}]
    assert chip["analog"][1]["ports"] == {"supply": "top", "ground": "bottom", "output": "b", "input": "a"}
    assert [(each["code"], each["output"]) for each in chip["converter"]] == [("core.code", "dac.tap")]
    first, second, *_ = chip["sequence"][0]["steps"]
    assert (first["set"], second["set"]) == ({"clear": 1}, {"clear": 0})
    bench = Deck.load(tmp_path / "chip" / "tracker_bench.cir")
    assert [each.nets["p"] for each in bench.devices if each.kind == "vsource"] == ["vdd"]


def test_a_draft_evaluates_as_it_is(draft, tmp_path):
    # With no loop through the core there is no sequence, which would take a minute.
    draft(top=TOP.replace(".b(below)", ".b()").replace(".below(below)", ".below(spare)"))
    report = evaluate(tmp_path / "chip" / "chip.toml", tmp_path / "out", proof=False)
    assert report["variants"][1]["digital_coverage"] > 0.9 and report["variants"][1]["analog_coverage"] > 0.5


def test_the_bit_order_of_a_dac_comes_from_simulation(draft):
    chip = draft(
        top=TOP.replace("{code[0], code[1]}", "code")
        .replace(".b(below)", ".b()")
        .replace("(below)", "(spare)")
    )
    assert chip["converter"][0]["code"] == ["core.code[0]", "core.code[1]"]


def test_a_bench_that_cannot_be_solved_is_mentioned(draft, tmp_path):
    chip = draft(detector=DETECTOR.replace(".ends", "v1 top bottom 1\n.ends"))
    assert "CHECK: the bench could not be simulated" in (tmp_path / "chip" / "chip.toml").read_text()
    assert chip["converter"][0]["code"] == "core.code"


def test_equal_weights_are_no_dac(draft):
    equal = ".subckt ladder d0 d1 tap foot\nr1 d0 tap 20k\nr2 d1 tap 20k\nr3 tap foot 20k\n.ends\n"
    assert "converter" not in draft(ladder=equal)


@pytest.mark.parametrize(
    "glue",
    [
        "assign id = {spare, ~seen};",
        "assign id[1] = spare; reg late; always @(posedge clk) late <= seen; assign id[0] = late;",
    ],
)
def test_glue_logic_goes_into_a_written_core(draft, tmp_path, glue):
    chip = draft(top=TOP.replace("assign id = 2'b10;", glue))
    assert chip["core"]["sources"] == ["tracker_core.v", "../my files/counter.v"]
    assert pins(chip)["id[1:0]"] == {"kind": "output", "core": "id"}
    assert pins(chip)["spare"] == {"kind": "input", "core": "spare"}
    assert sorted(map(str, connections(chip))) == sorted(map(str, CONNECTIONS))
    netlist = read_netlist([tmp_path / "chip" / each for each in chip["core"]["sources"]], top="tracker_core")
    assert netlist.source("id[1]") == "spare" and len(netlist.flops) == 3 + ("always" in glue)


@pytest.mark.parametrize(
    "changed",
    [
        {"top": TOP.replace("endmodule", "wire unused = &{spare, 1'b0};\nendmodule")},
        {"top": TOP.replace(".a(level), .b(below), .top(VDD), .bottom(VSS)", "level, below, VDD, VSS")},
        {
            "top": TOP.replace(", .top(VDD), .bottom(VSS)", "").replace(".clk(clk)", ".clk(clk), .VDD(VDD)"),
            "detector": DETECTOR.replace("top", "vdd"),
        },
        {
            "top": TOP + COUNTER + "module ladder (input [1:0] d, output tap, inout foot); endmodule",
            "counter": "module other (input a); endmodule",
        },
        {"detector": f"Its title\n{DETECTOR}v1 a 0 1\nx1 a b a 0 detector\n.op\n.end\n"},
        {
            "detector": ".global top\n" + DETECTOR.replace(" b top bottom", " b bottom"),
            "top": TOP.replace(".top(VDD), ", ""),
        },
    ],
    ids=["unused", "by position", "no power ports", "one file", "with a bench", "global supply"],
)
def test_other_ways_to_write_the_same_chip(draft, changed):
    chip = draft(**changed)
    assert chip["core"]["top"] == "counter" and connections(chip) == CONNECTIONS


def test_an_array_of_instances_is_several_blocks(draft):
    chip = draft(
        top=TOP.replace(
            "detector det (.a(level), .b(below)", "wire x; detector det[1:0] (.a(level), .b({x, below})"
        )
    )
    assert connections(chip)[1:] == [("det_0.b", "core.below"), ("dac.tap", ["det_0.a", "det_1.a"])]


def test_blocks_inside_a_wrapper_are_found(draft):
    wrapper = "module sensing (input i, output o, inout v, g); detector det (i, o, v, g); endmodule\n"
    top = TOP.replace(
        "detector det (.a(level), .b(below), .top(VDD), .bottom(VSS));", "sensing s (level, below, VDD, VSS);"
    )
    assert ("s_det.b", "core.below") in connections(draft(top=top + wrapper))


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("{code[0], code[1]}", "code[0]", 6, "dac.d has 2 bits, but is given 1 bit"),
        (".code(code)", ".code({spare, code})", 5, "count.code has 2 bits, but is given 3 bits"),
        (".foot(VSS)", ".fot(VSS)", 7, "the subcircuit ladder has no port 'fot'. Did you mean 'foot'?"),
        (".seen(seen)", ".sen(seen)", 5, "the module counter has no port 'sen'"),
        (".b(below)", ".b(code[0])", 8, "count.code[0] and det.b are two drivers"),
        (".b(below)", ".b(spare)", 8, "the input spare and det.b are two drivers"),
        (".a(level)", ".a(levle)", 8, "nothing drives the input det.a"),
        (".b(below)", ".b()", 5, "nothing drives the input count.below"),
        ("detector det", "detecter det", 8, "'detecter' is no module, subcircuit or cell. Did you mean"),
    ],
)
def test_a_mistake_is_told_with_its_line(cli, tmp_path, old, new, line, message):
    own = write_files(tmp_path, top=TOP.replace(old, new))
    files = ("--core", own / "counter.v", "--analog", own / "ladder.cir", "--analog", own / "detector.cir")
    run = cli(
        "init", own / "chip", "--netlist", own / "top.v", *files, "--spice-models", f"{own}/models.lib:slow"
    )
    assert run.status == 2 and f"top.v:{line}: {message}" in run.err
    assert not (own / "chip").exists()


def test_a_wrong_width_is_found_in_a_behavioural_top_level_too(draft):
    top = TOP.replace("endmodule", "wire unused = &spare;\nendmodule")
    with pytest.raises(InputError, match=r"top.v:5: count.code has 2 bits, but is given 1 bit"):
        draft(top=top.replace(".code(code)", ".code(code[0])"))


def test_a_ladder_input_that_nothing_drives_is_refused(draft):
    with pytest.raises(InputError, match=r"top.v:6: nothing drives the input dac.d<1>"):
        draft(top=TOP.replace("{code[0], code[1]}", "{1'bz, code[1]}"), ladder=LADDER)


def test_no_file_is_replaced(tmp_path):
    own = write_files(tmp_path)
    (own / "tracker_bench.cir").write_text("mine")
    with pytest.raises(InputError, match="is there already"):
        init(own, **verilog_arguments(own))
    assert (own / "tracker_bench.cir").read_text() == "mine" and not (own / "chip.toml").exists()


def test_the_taped_out_ladder(data, tmp_path):
    own = data / "chips" / "r2r_dac"
    chip = drafted(
        tmp_path,
        netlist=own / "top.v",
        core=[own / "r2r_dac_control.v"],
        analog=[own / "r2r.spice"],
        liberty=[data / "digital" / "sky130hd" / "sky130hd_tt.lib.gz"],
        spice_models=[data / "analog" / "models" / "sky130" / "models" / "sky130_tt.lib.spice"],
    )
    assert connections(chip) == [("core.r2r_out", [f"ladder.b{bit}" for bit in range(7, -1, -1)])]
    assert pins(chip)["ua[0]"] == {"kind": "analog", "node": "ladder.out"}
    assert pins(chip)["uo_out[7:0]"] == {"kind": "output", "tie": 0}
    assert chip["supply"] == [{"name": "VPWR", "to": ["core"], "voltage": 1.8}]
    assert chip["converter"][0]["code"] == "core.r2r_out" and "sequence" not in chip
