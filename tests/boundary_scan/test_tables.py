"""From the tables of chip.toml, and from spreadsheets, to a description of test access."""

import contextlib

import pytest
from hypothesis import given, settings
from pydantic import Field

from boundary_scan import load_pin_list
from boundary_scan.tables import JtagTable, PinTable, build_access
from dftcore.config import Table, load_toml
from dftcore.errors import InputError
from hdl import Core, Port
from hdl.verilog.chip import chip_verilog
from tests.boundary_scan.helpers import HERE, mutations

pytestmark = pytest.mark.reader

PINS = (HERE.parent.parent / "examples" / "jtag" / "pins.csv").read_text()
CORE = Core(
    "soc",
    [
        Port("clk", "input"),
        Port("addr", "output", 0, 1),
        Port("io_in", "input", 2, 1),
        Port("io_out", "output", 2, 1),
        Port("io_oeb", "output", 2, 1),
        Port("tx", "output"),
        Port("tx_oe", "output"),
        Port("xtal", "inout"),
        Port("adc_data", "input", 3, 0),
    ],
)


class Chip(Table):
    jtag: JtagTable = Field(default_factory=JtagTable)
    pin: list[PinTable] = Field(default_factory=list)


@pytest.fixture
def build(tmp_path):
    def access(text, core=CORE):
        (path := tmp_path / "chip.toml").write_text(text)
        chip = load_toml(path, Chip)
        return build_access("chip", chip.jtag, chip.pin, core, path=path)

    return access


def links(access):
    return [
        (p.name, p.kind, p.to_core, p.from_core, p.enable and "!" * p.enable_low + p.enable)
        for p in access.pins
    ]


def test_pins_from_the_ports_of_the_core(build):
    assert links(build('[jtag]\ninternal = ["adc_*"]')) == [
        ("clk", "clock", "clk", None, None),
        ("addr[1]", "output", None, "addr[1]", None),
        ("addr[0]", "output", None, "addr[0]", None),
        ("io[1]", "bidir", "io_in[1]", "io_out[1]", "!io_oeb[1]"),
        ("io[2]", "bidir", "io_in[2]", "io_out[2]", "!io_oeb[2]"),
        ("tx", "tristate", None, "tx", "tx_oe"),
        ("xtal", "passthrough", "xtal", None, None),
    ]


def test_listed_pins_find_their_ports(build):
    access = build("""pin = [
        { name = "CK", core = "clk", number = 7 },
        { name = "P[1:0]", core = "io", number = "A2 A1" },
        { name = "addr" },
        { name = "SDA", kind = "od", to_core = "adc_data[3]", enable = "!tx_oe" },
        { name = "spare", kind = "in", core = "" },
        { name = "TCK", number = 9 },
        { name = "vref", node = "bandgap.out" },
    ]""")
    assert links(access) == [
        ("CK", "clock", "clk", None, None),
        ("P[0]", "bidir", "io_in[1]", "io_out[1]", "!io_oeb[1]"),
        ("P[1]", "bidir", "io_in[2]", "io_out[2]", "!io_oeb[2]"),
        ("addr[1]", "output", None, "addr[1]", None),
        ("addr[0]", "output", None, "addr[0]", None),
        ("SDA", "open_drain", "adc_data[3]", None, "!tx_oe"),
        ("spare", "input", None, None, None),
        ("vref", "analog", None, None, None),
    ]
    assert ([pin.number for pin in access.pins[:3]], access.test_pin_numbers) == (
        ["7", "A1", "A2"],
        {"tck": "9"},
    )


def test_codes_and_instructions(build):
    access = build(
        '[jtag]\nidcode = "0x1234_5679"\ninstructions = ["extest", "clamp"]\n'
        'opcodes = { EXTEST = 0, PRELOAD = "0b10101" }'
    )
    assert (access.idcode, access.ir_length) == (0x12345679, 5)
    assert {name: entry.opcode for name, entry in access.instructions.items()} == {
        "IDCODE": 1, "SAMPLE": 0b10101, "EXTEST": 0, "CLAMP": 2, "BYPASS": 31,
    }  # fmt: skip
    assert "IDCODE" not in build("[jtag]\nidcode = false").instructions


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '[[pin]]\nname = "clok"',
            "chip.toml:2: pin[1].name: the core soc has no port 'clok'. Did you mean 'clk'?",
        ),
        (
            '[[pin]]\nname = "a"\nto_core = "tx"\nkind = "input"',
            ":3: pin[1].to_core: pin 'a': 'tx' is an output",
        ),
        (
            '[[pin]]\nname = "a"\nkind = "inptu"',
            ":3: pin[1].kind: 'inptu' is not a kind of pin. Did you mean 'input'?",
        ),
        ('[[pin]]\nname = "a"\ncore = "addr[2]"', "outside the core's port 'addr'. It is declared [0:1]"),
        ('[[pin]]\nname = "a[2:0]"\ncore = "addr"', "'addr' has 2 bits, and 'a[2:0]' has 3"),
        (
            '[[pin]]\nname = "clk"\n[[pin]]\nname = "b"\ncore = "clk"',
            "pin[2].to_core: pin 'b': 'clk' is already fed",
        ),
        ('[[pin]]\nname = "xtal"\nkind = "input"', "no cell can be put on the core's inout port"),
        ('[[pin]]\nname = "addr"\nkind = "bidir"', "needs both from_core and enable"),
        (
            '[[pin]]\nname = "adc_data"\ncell = "bc4"',
            ":3: pin[1].cell: pin 'adc_data[0]': a BC_4 cell on an input",
        ),
        ('[[pin]]\nname = "p"\nkind = "analog"\npair = "n"', "there is no pin 'n'"),
        ('[[pin]]\nname = "a[999999999:0]"\nkind = "analog"', "over the limit of 100000"),
        ("[jtag]\nidcode = 0x10", ":2: jtag.idcode: the idcode 0x00000010 is even"),
        ('[jtag]\nidcode = "14951001"', "the base of '14951001' is not clear"),
        ("[jtag]\nir_length = 2", "jtag.ir_length: 7 instructions with these opcodes need 3 bits"),
        ("[jtag]\nopcodes = { EXTEST = 2, CLAMP = 2 }", "EXTEST and CLAMP have the same opcode"),
        ("[jtag]\nopcodes = { EXTST = 2 }", "Did you mean 'EXTEST'?"),
        ('[jtag]\ninstructions = ["RUNBIST"]', "Add [jtag.runbist]"),
        ("[jtag]\nties = { clk = 2 }", "jtag.ties: 'clk' has 1 bits, where 2 are needed"),
        ("[jtag]\nties = { clck = 1 }", "jtag.ties: the core soc has no port 'clck'"),
        ('[[jtag.register]]\nname = "bypass"\nfields = [{ name = "a" }]', "'bypass' is taken"),
        (
            '[[jtag.register]]\nname = "R"\nfields = [{ name = "a", core = "tx" }]',
            "'tx' is an output of the core",
        ),
        (
            '[[jtag.register]]\nname = "R"\nfields = [{ name = "a", core = "txx" }]',
            "jtag.register: the core soc has no",
        ),
        (
            '[[jtag.register]]\nname = "R"\nfields = [{ name = "a", core = "clk" }]\n[[pin]]\nname = "clk"',
            "already fed",
        ),
    ],
)
def test_one_clear_message(build, text, message):
    with pytest.raises(InputError) as error:
        build(text)
    assert message in str(error.value)


@pytest.mark.parametrize(
    "saved",
    [
        PINS.replace("\n", "\r\n").encode("utf-8-sig"),
        PINS.replace(",", "\t").encode("utf-16"),
        ("Pinout, rev. µ\n\n" + PINS + ",,,,\n").replace(",", ";").encode("latin-1"),
        PINS.replace("Pin,Name,Type", "Pin Number,Signal Name,Direction").replace("input", "IN").encode(),
        PINS.replace("bidir", "I/O").replace("\n4,", "\n4.0,").replace("power", "PWR").encode(),
    ],
)
def test_a_spreadsheet_however_it_was_saved(tmp_path, examples, saved):
    (tmp_path / "pins.csv").write_bytes(saved)
    access = load_pin_list(tmp_path / "pins.csv")
    assert access == load_pin_list(examples / "jtag" / "pins.csv")
    assert {pin.name: pin.number for pin in access.pins}["GND"] == "10 24"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "RXD,input",
            "RXD,inupt",
            "pins.csv:5: column kind: 'inupt' is not a kind of pin. Did you mean 'input'?",
        ),
        ("4,RXD", "3,RXD", "pins.csv:5: pin 'RXD': package pin 3 already belongs to '/RESET'"),
        ("5,TXD", "5,RXD", "pins.csv:6: pin 'RXD': the name is empty or used twice"),
        ("RXD,input", "RXD,", "pins.csv:5: pin 'RXD' has no kind"),
        ("17,TMS", "16,TMS", "package pin 16"),
        ("17,TMS", "1/7,TMS", "is not a package pin"),
    ],
)
def test_a_bad_row_is_named(tmp_path, old, new, message):
    (tmp_path / "pins.csv").write_text(PINS.replace(old, new))
    with pytest.raises(InputError, match=message.replace("?", r"\?")):
        load_pin_list(tmp_path / "pins.csv")


@settings(max_examples=150)
@given(mutations(PINS))
def test_fuzz(tmp_path, text):
    (tmp_path / "pins.csv").write_text(text)
    with contextlib.suppress(InputError):
        load_pin_list(tmp_path / "pins.csv")


def test_an_output_can_be_tied(build):
    access = build('[[pin]]\nname = "spare[1:0]"\ntie = 2', core=None)
    assert [(pin.name, pin.kind, pin.tie) for pin in access.pins] == [
        ("spare[0]", "output", 0),
        ("spare[1]", "output", 1),
    ]
    verilog = chip_verilog(access)
    assert [port.name for port in verilog.ports if "spare" in port.name] == ["spare_0", "spare_1"]
    with pytest.raises(InputError, match="4 does not fit"):
        build('[[pin]]\nname = "spare[1:0]"\ntie = 4')
    with pytest.raises(InputError, match="only an output that the core does not drive"):
        build('[[pin]]\nname = "spare"\nkind = "input"\ntie = 0')
