import contextlib
import itertools
import json
import random
import shutil
import threading
from pathlib import Path

import pytest
from hypothesis import given, settings

from boundary_scan import Chain, bsdl, generate, load_pin_list, svf
from boundary_scan.board import Board, BoardTest, Fault, load_board
from boundary_scan.board.model import Net
from boundary_scan.board.netlists import parse_kicad
from boundary_scan.board.simulator import BoardSimulator, Physics
from boundary_scan.sim.bitbang import BitbangServer
from dftcore.cosim import run_tests
from dftcore.errors import InputError
from hdl import ChipAccess, Pin
from tests.boundary_scan.helpers import every_kind, mutations, openocd

pytestmark = pytest.mark.reader

BEHAVIOURS = [Physics(level, winner) for level in (0, 1) for winner in ("and", "or", "first", "second")]
VENDOR_NETS = """net,pins,pull
BUS0,U1.d[0] U2.PA0 U3.A1(1),
BUS1,U1.d[1] U2.PA1 U3.A1(2),
BUF0,U3.Y1(1) U2.PA2 U1.in1,
BUF1,U3.Y1(2) U2#13,
BUF2,U3.Y1(3) U1.in2,
BUF3,U3.Y1(4) U1.io7 U2.PB0,
STROBE,U1.out2 U2.PA4 U3.OE_NEG1,
SELECT,U1.ts1 U1.ts2 U2.PA5,down
SDA,U1.sda U2.PA6,up
SENSE,U1.in+ U2.PA7,
SHARED,U3.Y2(1) U2.PA8,
FLASH,U3.Y2(2) U2.PA9 U9.5,
ALONE,U2.PA10,
CLOCK,U1.clk U3.A2(1),
RESET,U2.NRST U2.PA11,
GND,U3.A2(2) U3.GND,
"""


def write_board(folder, devices, settings_text):
    tables = "".join(
        f"[[device]]\nname = '{name}'\nbsdl = {json.dumps(str(path))}\n" for name, path in devices.items()
    )
    (folder / "board.toml").write_text(f"{settings_text}\n{tables}")
    return folder / "board.toml"


@pytest.fixture(scope="module")
def vendor_board(data, tmp_path_factory):
    """One chip of ours, an STM32, and a TI buffer whose outputs share their control cells."""
    folder = tmp_path_factory.mktemp("vendors")
    (folder / "ours.bsd").write_text(bsdl.dumps(every_kind()))
    (folder / "nets.csv").write_text(VENDOR_NETS)
    devices = {
        "U1": "ours.bsd",
        "U2": data / "jtag" / "STM32F301_F302_LQFP48.bsd",
        "U3": data / "jtag" / "sctm002.bsm",
    }
    return write_board(folder, devices, "nets = 'nets.csv'").with_name("board.toml")


@pytest.fixture(scope="module")
def vendor_test(vendor_board):
    vendor_board.write_text(vendor_board.read_text() + "package = 'DW'\n")
    return BoardTest(load_board(vendor_board))


def test_coverage_per_net_with_the_reason_for_each_gap(vendor_test):
    nets = {net.name: net for net in vendor_test.coverage.nets}
    assert [name for name, net in nets.items() if net.testable] == [
        "BUS0", "BUS1", "BUF0", "BUF1", "BUF2", "BUF3", "STROBE", "SELECT", "SDA", "SENSE",
    ]  # fmt: skip
    for name, reason in {
        "FLASH": "U9.5 may drive it",
        "SHARED": "shares a control cell with a pin that must stay off",
        "ALONE": "one boundary pin",
        "CLOCK": "no boundary cell can drive it",
        "RESET": "U2.NRST must stay at 0",
    }.items():
        assert reason in nets[name].gaps[0]
    assert "Hold U2.NRST at 0." in vendor_test.cautions


def test_every_fault_on_a_testable_net_is_detected_and_named(vendor_test):
    """The list of faults is made here, from the nets, and not taken from what the coverage claims."""
    names = [net.name for net in vendor_test.coverage.nets if net.testable]
    faults = [Fault.stuck(name, level) for name in names for level in (0, 1)]
    faults += [
        Fault("open", (name,), ".".join(pin)) for name in names for pin in vendor_test.board.nets[name].pins
    ]
    faults += [Fault.short(*pair) for pair in itertools.combinations(names, 2)]
    assert len(faults) == 20 + 26 + 45
    for fault, physics in itertools.product(faults, BEHAVIOURS):
        if fault.kind == "short" or physics.winner == "and":
            found = vendor_test.diagnose(vendor_test.simulate([fault], physics))
            assert fault in found.candidates, (fault, physics)
            assert all(set(other.nets) & set(fault.nets) for other in found.candidates)
            assert fault.kind != "short" or found.candidates == [fault]


def test_the_written_file_never_turns_on_two_drivers_of_a_net(vendor_test, tmp_path):
    """Decoded from the SVF and the cell lists alone."""
    parts = {name: device.bsdl for name, device in vendor_test.board.chain.devices.items()}
    total, before, vectors = sum(part.boundary_length for part in parts.values()), {}, 0
    for scan in svf.load(vendor_test.write(tmp_path)["interconnect.svf"]):
        if getattr(scan, "length", 0) >= total:
            bits, on = scan.tdi >> scan.length - total, set()
            for name, part in reversed(parts.items()):
                for cell in part.cells:
                    if cell.function in ("output2", "output3", "bidir") and (
                        cell.control is None or bits >> cell.control & 1 != cell.disable_value
                    ):
                        on.add((name, part.extension.names.get(cell.port, cell.port)))
                bits >>= part.boundary_length
            now = {name: on.intersection(net.pins) for name, net in vendor_test.board.nets.items()}
            assert all(len(drivers | before.get(name, set())) <= 1 for name, drivers in now.items())
            assert not now["FLASH"] | now["RESET"]
            before, vectors = now, vectors + 1
    assert vectors > 40


def test_the_model_notices_a_fight(vendor_test):
    chain, model = (
        Chain(vendor_test.board.chain.devices),
        BoardSimulator(vendor_test.board, vendor_test.plan.signals),
    )
    for pin in ("U1.d[0]", "U2.PA0", "U2.PA9"):
        chain.set_pin(pin, 1)
    for step in chain.apply("EXTEST"):
        model.step(step)
    assert model.fights == {"BUS0", "FLASH"}


def test_several_faults_at_once(vendor_test):
    faults = [
        Fault.short("BUS0", "BUF1"),
        Fault.short("BUS0", "STROBE"),
        Fault.stuck("SDA", 0),
        vendor_test.fault("open:U1.in1"),
    ]
    assert set(faults) <= set(vendor_test.diagnose(vendor_test.simulate(faults)).candidates)


def random_board(chance, path):
    kinds = ["input", "input", "output", "tristate", "tristate", "bidir", "bidir", "open_drain", "analog"]
    devices, free = {}, []
    for name in ("A", "B", "C"):
        pins = [Pin(f"p{index}", chance.choice(kinds)) for index in range(7)]
        pins = [
            Pin(p.name, p.kind, control=chance.choice([None, "g"])) if p.kind in kinds[3:7] else p
            for p in pins
        ]
        devices[name] = bsdl.parse(bsdl.dumps(ChipAccess(name, pins)))
        free += [((name, pin.name), pin.kind) for pin in pins]
    chance.shuffle(free)
    nets = {}
    while free:
        taken = [free.pop() for _ in range(min(len(free), chance.randint(1, 4)))]
        outputs = [pin for pin, kind in taken if kind == "output"]
        pins, name = [pin for pin, _ in taken if pin not in outputs[1:]], f"n{len(nets)}"
        nets[name] = Net(
            name, pins, chance.choice([None, None, 0, 1]), skip=chance.choice([None] * 7 + ["skipped"])
        )
    return Board(path, Chain(devices), nets, settle=0)


@pytest.mark.parametrize("seed", range(12))
def test_on_random_boards_the_claims_are_exact(seed, tmp_path):
    """What is claimed is found and named. A stuck net or an open that is not claimed can escape."""
    test = BoardTest(random_board(random.Random(seed), tmp_path), walking=bool(seed % 2))
    campaign = test.inject_all()
    assert campaign.faults and (campaign.missed, campaign.misdiagnosed) == ([], [])
    for net in test.coverage.nets:
        unclaimed = [Fault.stuck(net.name, level) for level in (0, 1) if not net.stuck[level]]
        unclaimed += [
            Fault("open", (net.name,), place) for place, claimed in net.opens.items() if not claimed
        ]
        assert net.gaps or not unclaimed
        for fault in unclaimed:
            assert any(not test.simulate([fault], Physics(level)) for level in (0, 1)), fault


@pytest.fixture
def example(examples, tmp_path):
    return shutil.copytree(examples / "board" / "digital", tmp_path / "board") / "board.toml"


WIRING = """module board (input tck, tms, tdi, trst_n, output tdo, input [1:0] fault);
  wire [3:0] d, far;
  wire middle, wr, cs, irq;
  tri1 sda, cs_pulled;
  assign cs_pulled = cs;
  // 1: WR_N stuck at 1. 2: D2 open. 3: WR_N and IRQ shorted, and 0 wins.
  wire both = wr !== 1'b0 && irq !== 1'b0;
  tran t0 (d[0], far[0]), t1 (d[1], far[1]), t3 (d[3], far[3]);
  tranif1 t2 (d[2], far[2], fault != 2);
  controller u1 (.tck(tck), .tms(tms), .tdi(tdi), .trst_n(trst_n), .tdo(middle), .D_0(d[0]), .D_1(d[1]),
    .D_2(d[2]), .D_3(d[3]), .WR_N(wr), .CS_N(cs), .SDA(sda), .IRQ(fault == 3 ? both : irq));
  peripheral u2 (.tck(tck), .tms(tms), .tdi(middle), .trst_n(trst_n), .tdo(tdo), .D_0(far[0]), .D_1(far[1]),
    .D_2(far[2]), .D_3(far[3]), .WR_N(fault == 3 ? both : wr | fault == 1), .CS_N(cs_pulled),
    .SDA(sda), .IRQ(irq));
endmodule"""


def test_on_the_verilog_of_the_example_board(cli, example, tmp_path):
    made = [
        generate(load_pin_list(example.with_name(f"{name}.csv")), tmp_path)
        for name in ("controller", "peripheral")
    ]
    assert all(chip.bsdl.read_text() == example.with_name(chip.bsdl.name).read_text() for chip in made)
    arguments = {
        "chain": [chip.bsdl for chip in made],
        "svf": cli("board", example, "--out", tmp_path, "--json").json["svf"],
    }
    run = run_tests(
        Path(__file__).with_name("board_bench.py"),
        [chip.verilog for chip in made],
        top="board",
        verilog=WIRING,
        inputs=arguments,
    )
    expected = ["The board passes", "WR_N stuck at 1", "D2 open at U2.D[2]", "IRQ shorted to WR_N"]
    for responses, message in zip(run.check().outputs["responses"], expected, strict=True):
        (tmp_path / "r.csv").write_text(
            "line,tdo\n" + "".join(f"{line},{tdo:#x}\n" for line, tdo in responses.items())
        )
        outcome = cli("board", example, "--out", tmp_path, "--responses", tmp_path / "r.csv")
        assert (outcome.status, message in outcome.out) == (int("passes" not in message), True)


def played_by_openocd(test, board, faults, folder, options="-ignore_error"):
    model, server = BoardSimulator(board, test.plan.signals, faults), BitbangServer(0)

    def serve():
        tck = 0
        for command in server.commands():
            if command == "R":
                server.reply(model.tdo)
            elif command.isdigit():
                if int(command) >> 2 > tck:
                    model.clock(int(command) >> 1 & 1, int(command) & 1)
                tck = int(command) >> 2

    threading.Thread(target=serve, daemon=True).start()
    lengths = [device.bsdl.ir_length for device in reversed(board.chain.devices.values())]
    run = openocd(server.port, lengths, f"svf -quiet {options} {{{test.write(folder)['interconnect.svf']}}}")
    (folder / "openocd.log").write_text(run.stdout)
    return folder / "openocd.log"


def test_diagnosis_from_the_log_of_openocd(vendor_test, tmp_path):
    board, short = vendor_test.board, Fault.short("BUS1", "BUF2")
    assert vendor_test.diagnose_file(played_by_openocd(vendor_test, board, [], tmp_path)).passed
    log = played_by_openocd(vendor_test, board, [short], tmp_path)
    assert vendor_test.diagnose_file(log).candidates == [short]
    with pytest.raises(InputError, match="do not fit line"):
        BoardTest(board, walking=False).diagnose_file(log)
    with pytest.raises(InputError, match="-ignore_error"):
        vendor_test.diagnose_file(played_by_openocd(vendor_test, board, [short], tmp_path, options=""))
    log.write_text("Open On-Chip Debugger 0.12.0\nError: unable to open ftdi device\n")
    with pytest.raises(InputError, match="did not play the file"):
        vendor_test.diagnose_file(log)


def test_a_faulty_chain_is_named_and_the_nets_are_not_judged(vendor_test, data, tmp_path):
    devices = vendor_test.board.chain.devices | {
        "U2": data / "jtag" / "STM32F1_Low_Med_density_value_LQFP48.bsd"
    }
    wrong_part = Board(tmp_path, Chain(devices), {})
    found = vendor_test.diagnose(vendor_test._run(BoardSimulator(wrong_part, [])))
    assert ("U2, IDCODE bit 12" in found.chain[0], found.candidates) == (True, ())
    lines = [
        scan.line
        for scan in svf.load(vendor_test.write(tmp_path)["interconnect.svf"])
        if hasattr(scan, "line")
    ]
    assert "TDO is stuck at 0" in vendor_test.diagnose(dict.fromkeys(lines, 0)).chain[0]


def kicad(parts, nets):
    def node(text):
        reference, pin, *kind = text.split(".")
        return f'(node (ref "{reference}") (pin "{pin}") (pintype "{(kind or ["passive"])[0]}"))'

    components = "\n".join(f'(comp (ref "{ref}") (value "{value}"){more})' for ref, value, more in parts)
    listed = "\n".join(
        f'(net (code "1") (name "{name}")\n {" ".join(map(node, pins.split()))})'
        for name, pins in nets.items()
    )
    design = '(design (source "a \\"b\\" (c).kicad_sch"))'
    return f'(export (version "E")\n{design}\n(components {components})\n(nets {listed}))\n'


VALUES = {"U1": "", "U2": "", "R1": "33R", "R2": "4k7 1%", "R3": "0", "R4": "10k", "RN1": "22", "U3": "flash"}
KICAD = kicad(
    [
        (reference, value, '(property (name "dnp"))' * (reference == "R4"))
        for reference, value in VALUES.items()
    ],
    {
        "+3V3": "U1.1.power_in U2.1.power_in R2.1 R4.1 U2.99.power_in",
        "GND": "U1.12.power_in R3.1",
        "/D0": "U1.6 R1.1",
        "Net-(R1-Pad2)": "R1.2 U2.6",
        "/bus/D1": "U1.5 U2.5 U3.1.input",
        "/D2": "U1.4 U2.4 U3.2.bidirectional",
        "/D3": "U1.3 U2.3 RN1.1",
        "/SDA": "U1.9 U2.9 R2.2",
        "/MODE{slash}A": "U1.18 R3.2",
        "/IRQ": "U1.10 U2.10 R4.2",
        "/TCK": "U1.13 U2.12 J1.4",
    },
)


def test_a_kicad_netlist(cli, example):
    example.with_name("board.net").write_text(KICAD)
    example.write_text(example.read_text().replace('nets = "nets.csv"', 'netlist = "board.net"'))
    found = cli("board", example, "--out", example.parent, "--simulate", "--json").json
    nets = {net["name"]: net for net in found["nets"]}
    assert [name for name, net in nets.items() if net["status"] == "tested"] == [
        "D0+Net-(R1-Pad2)",
        "bus/D1",
        "SDA",
        "IRQ",
    ]
    assert nets["D0+Net-(R1-Pad2)"]["opens"] == {"U1.D[0]": True, "U2.D[0]": True, "R1": True}
    for name, reason in {
        "bus/D1": "open at U3.1",
        "D2": "U3.2 may drive",
        "D3": "RN1.1",
        "TCK": "scan chain",
    }.items():
        assert reason in nets[name]["gaps"][0]
    assert found["passed"] and found["simulation"]["faults"] == found["simulation"]["of"] == 8 + 9 + 6
    signals = {signal.name: signal for signal in BoardTest(load_board(example)).plan.signals}
    assert (signals["SDA"].pull, signals["IRQ"].pull, signals["MODE/A"].fixed) == (1, None, 0)

    example.write_text('passive = ["U3.2", "RN*"]\n' + example.read_text())
    assert sum(net.testable for net in BoardTest(load_board(example)).coverage.nets) == 6


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '(pin "12") (pintype "power_in")',
            '(pin "11") (pintype "power_in")',
            "is a supply pin in the netlist",
        ),
        ('(ref "U2") (pin "', '(ref "U2") (pin "A', "U2 .peripheral. has no package pin A1"),
    ],
)
def test_a_bsdl_of_another_package_is_noticed(example, old, new, message):
    example.with_name("board.net").write_text(KICAD.replace(old, new))
    example.write_text(example.read_text().replace('nets = "nets.csv"', 'netlist = "board.net"'))
    with pytest.raises(InputError, match=message):
        load_board(example)


def test_kicad_5_keeps_the_pin_types_in_its_library():
    nets, _ = parse_kicad("""(export (version D)
      (components (comp (ref U3) (value 74HC04) (libsource (lib 74xx) (part 74HC04))))
      (libparts (libpart (lib 74xx) (part 74HC04) (pins (pin (num 1) (name ~) (type input)))))
      (nets (net (code 1) (name /A) (node (ref U3) (pin 1)))))""")
    assert (nets[0].name, nets[0].nodes[0].electrical_type) == ("A", "input")


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "nets.csv",
            "U2.WR_N",
            "U2.WRN",
            "nets.csv:6: U2: peripheral has no pin 'WRN'. Did you mean 'WR_N'?",
        ),
        ("nets.csv", "U2.D[1]", "U2.D[0]", "nets.csv:3: U2.D[0] is on both 'D0' and 'D1'"),
        ("nets.csv", "U2.D[1]", "U2#77", "has no package pin 77"),
        ("nets.csv", "LED,U1.LED", "WR_N,U1.LED", "U1.LED cannot be turned off and would fight U1.WR_N"),
        ("nets.csv", "LED,U1.LED", "GND,U1.LED", "would fight a supply"),
        ("nets.csv", "SDA,up", "SDA,upp", "Did you mean 'up'?"),
        ("board.toml", '"U2"', '"u1"', "device[2].name: 'u1' cannot be used"),
        ("board.toml", "nets =", "netlist =", "not a KiCad netlist"),
        ("board.toml", "nets =", 'passive = ["U33"]\nnets =', "Did you mean 'U3'?"),
        ("peripheral.bsd", "is 4;", "is 5;", "peripheral.bsd:"),
    ],
)
def test_bad_input(cli, example, file, old, new, message):
    path = example.with_name(file)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    outcome = cli("board", example, "--out", example.parent / "out")
    assert (outcome.status, (example.parent / "out").exists()) == (2, False)
    assert message in outcome.err


def test_a_device_in_bypass_is_left_to_drive_its_pins(example):
    example.write_text(example.read_text() + "bypass = true\n")
    nets = {net.name: net for net in BoardTest(load_board(example)).coverage.nets}
    assert "U2.D[0] may drive it, and is in BYPASS" in nets["D0"].gaps


@settings(max_examples=120)
@given(mutations(KICAD))
def test_fuzz(example, text):
    example.with_name("board.net").write_text(text)
    example.write_text(example.read_text().replace('nets = "nets.csv"', 'netlist = "board.net"'))
    with contextlib.suppress(InputError):
        BoardTest(load_board(example), walking=False).coverage.counts()
