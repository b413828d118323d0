import contextlib
import csv
import gzip

import pytest
from hypothesis import given, settings, strategies as st

from boundary_scan import Device, bsdl
from dftcore.errors import InputError
from hdl import ChipAccess, Pin
from hdl.description.names import RESERVED, is_identifier
from tests.boundary_scan.helpers import HANDMADE_BSDL, every_kind, mutations

pytestmark = pytest.mark.reader

TEXT = HANDMADE_BSDL.read_text()
OURS = bsdl.dumps(every_kind(reset="both"))


def test_every_vendor_file_gives_its_expected_values(cli, data):
    rows = list(csv.DictReader((data / "jtag" / "expected.csv").read_text().splitlines()))
    assert len(rows) == 24
    for row in rows:
        outcome = cli("bsdl", data / "jtag" / row["file"], "--json")
        found = outcome.json
        assert outcome.status == 0, found["findings"]
        assert found["entity"].upper() == row["entity"].upper()
        assert (found["ir_length"], found["boundary_length"]) == (
            int(row["ir_length"]),
            int(row["boundary_length"]),
        )
        assert found["idcode"] == (row["idcode"] or None)


def test_what_vendors_add_is_kept(data):
    stm32 = bsdl.load(data / "jtag" / "STM32F301_F302_LQFP48.bsd")
    assert "NRST" in stm32.design_warning
    assert stm32.compliance == {"NRST": 0}
    assert "ISC_FLOW" in bsdl.load(data / "jtag" / "10M02DCV36_1532.bsd").other_attributes
    cyclone = bsdl.load(data / "jtag" / "EP4CGX110CF23.bsd")
    assert "GXB_RX0p [1452] : LP_time=125.0e-9" in cyclone.other_attributes["AIO_PIN_BEHAVIOR"]
    assert cyclone.differential["GXB_RX3p"] == "GXB_RX3n"


def test_the_1990_dialect_with_merged_cells_and_several_packages(data):
    buffer = Device(data / "jtag" / "sctm002.bsm")
    assert buffer.bsdl.pin_maps["FK"]["Y1"] == ("10", "11", "12", "13")
    assert (buffer.pin("y2[4]").driver.control, buffer.pin("OE_NEG2").sense) == (16, 16)
    assert (buffer.instruction("PRELOAD"), buffer.register_length("SCANCN")) == ("SAMPLE", 2)


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        ("-- © µ\n" + TEXT).encode("latin-1"),
        TEXT.encode("utf-8-sig") + b"\x1a",
        gzip.compress(TEXT.encode(), mtime=0),
        TEXT.replace(" ", "\t").replace('," &', '" & ", " &').encode(),
        TEXT.replace('input, X)";', 'input, X),";').replace("A(1), input", "a ( 01 ), INPUT").encode(),
        ("package other is\n attribute X : BSDL_EXTENSION;\nend other;\n" + TEXT).encode(),
    ],
)
def test_however_it_was_saved_or_typed(tmp_path, saved):
    (tmp_path / "part.bsd").write_bytes(saved)
    assert bsdl.load(tmp_path / "part.bsd") == bsdl.parse(TEXT)


def test_a_warning_in_two_parts_is_kept_whole():
    parts = "".join(
        f'attribute DESIGN_WARNING of handmade : entity is "{text}";' for text in ("One.", "Two.")
    )
    assert bsdl.parse(TEXT.replace("end hand", parts + "end hand")).design_warning == "One. Two."


def test_case_does_not_matter():
    lower, plain = bsdl.parse(TEXT.lower()), bsdl.parse(TEXT)
    assert (lower.opcodes, lower.idcode, bsdl.check(lower)) == (plain.opcodes, plain.idcode, [])


def test_ports_and_input_cells_of_2013():
    text = TEXT.replace("VDD, GND : linkage", "VDD : POWER_POS bit; GND : POWER_0").replace(
        "input, X)", "input, X, OPEN0)"
    )
    assert bsdl.parse(text) == bsdl.parse(TEXT)


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        (
            "entity is 7",
            "entity is 8",
            1,
            ":29: error: BOUNDARY_LENGTH is 8, but these cells are not listed: 7",
        ),
        ("entity is 7", "entity is 6", 1, ":31: error: cell 6 is beyond"),
        ('"0 (BC_1', '"1 (BC_1', 1, "cell 1 is listed twice"),
        ("X, 6, 1, Z", "X, 3, 1, Z", 1, ":32: error: cell 5 names cell 3 as its control"),
        ("Y(1), output3, X, 4, 1", "Y(1), output3, X, 4, 0", 1, "control cell 4 disables with both"),
        ("Y(1), output3, X, 4, 1, Z", "Y(1), output3, X", 1, "but no control cell"),
        ("A(1), input", "A(2), input", 1, "names the port A(2), which is not declared"),
        ("IDCODE (001)", "IDCODE (0001)", 1, "an opcode of IDCODE does not have 3 bits"),
        ("IDCODE (001)", "IDCODE (000)", 1, "EXTEST and IDCODE share the opcode 000"),
        ("BYPASS (111)", "BYPASS (110)", 1, "all ones is not an opcode of BYPASS"),
        ('is "101"', 'is "110"', 1, "does not end in 01"),
        ('"000001010111"', '"000001010110"', 1, "bit 0 of the IDCODE"),
        ('"XXXX"', '"XXX"', 1, "has 31 bits"),
        ("of TMS :", "of TMZ :", 1, "TMS is not a declared port"),
        ("EXTEST (000), ", "", 1, "mandatory instruction EXTEST is missing"),
        ("P : 12", "P : 11", 0, "warning: pins of SO14 that are used twice: 11"),
        ("4 (BC_1, *, control, 1)", "4 (BC_1, *, control, 0)", 0, "turned on by the safe value"),
    ],
)
def test_inconsistencies(cli, tmp_path, old, new, status, message):
    assert old in TEXT
    (tmp_path / "part.bsd").write_text(TEXT.replace(old, new))
    outcome = cli("bsdl", tmp_path / "part.bsd", "--cells")
    assert outcome.status == status
    assert message in outcome.out
    assert cli("bsdl", tmp_path / "part.bsd", "--strict").status == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("entity is 3;", "entity is 3", "part.bsd:21: 'attribute' has no closing ;"),
        ('"101"', '"101', "part.bsd:24: a string is not closed"),
        ('"101"', "“101”", "typographic quote"),
        ("end handmade;", "", "ends before the entity does"),
        (
            "A(0), input",
            "A(0), inptu",
            "part.bsd:37: BOUNDARY_REGISTER: 'inptu' is not a function of a cell. Did you",
        ),
        ("entity is 7", "entity is 99999999999", "over the limit"),
        ("(1 downto 0)", "(999999999 downto 0)", "over the limit"),
        ('"6 (', '"6 ' + "(" * 5000, "nested over 16 deep"),
        ("INSTRUCTION_CAPTURE", "INSTRUCTION_CAPTUR", "INSTRUCTION_CAPTURE is missing"),
        ("entity handmade", "module handmade", "Is it a BSDL file?"),
    ],
)
def test_unreadable_files(cli, tmp_path, old, new, message):
    (tmp_path / "part.bsd").write_text(TEXT.replace(old, new))
    outcome = cli("bsdl", tmp_path / "part.bsd")
    assert outcome.status == 2
    assert message in outcome.err


@settings(max_examples=400)
@given(st.one_of(mutations(TEXT), mutations(OURS)))
def test_fuzz(text):
    with contextlib.suppress(InputError):
        part = bsdl.parse(text)
        bsdl.check(part)
        assert Device(part).safe >= 0
        bsdl.access_of(part)


def test_ours_is_consistent_and_gives_the_description_back():
    access, part = every_kind(reset="both"), bsdl.parse(OURS)
    assert (bsdl.check(part), part.other_attributes) == ([], {})
    again = bsdl.access_of(part)
    assert [(cell.type, cell.role, cell.control, cell.pin and cell.pin.name) for cell in again.cells] == [
        (cell.type, cell.role, cell.control, cell.pin and cell.pin.name) for cell in access.cells
    ]
    assert (again.instructions, again.reset) == (access.instructions, "both")
    assert list(again.registers["TRIM"].fields) == list(access.registers["TRIM"].fields)
    assert (part.runbist.cycles, part.runbist.expect) == (20, "X10XXX")
    with pytest.raises(InputError, match="cannot be rebuilt"):
        bsdl.access_of(bsdl.parse(TEXT))


def test_the_analog_cell_map_is_read_back():
    device, cells = Device(bsdl.parse(OURS)), every_kind().cells
    assert [cells[number].role for number in device.tbic] == ["ca", "co", "d1", "d2"]
    assert list(device.abms) == ["in+", "in-", "bias"]
    for pin, numbers in device.abms.items():
        assert [(cells[n].pin.name, cells[n].role) for n in numbers] == [
            (pin, r) for r in ("c", "d", "b1", "b2")
        ]
    assert device.pairs == {"in+": "in-"}
    assert "bias" not in device.bsdl.directions
    assert not any(device.safe >> number & 1 for numbers in device.abms.values() for number in numbers)


AWKWARD = [
    "in",
    "IN",
    "a__b",
    "x_",
    "3v3",
    "d[0]",
    "d_0",
    "D(0)",
    "tck",
    "wire",
    "µ",
    "a--b",
    'q"; end',
    "%41",
    "長",
]


@settings(max_examples=40)
@given(st.lists(st.text(min_size=1, max_size=150).filter(str.strip), max_size=4))
def test_any_pin_name_gets_a_legal_one_and_comes_back(more):
    names = list(dict.fromkeys(AWKWARD + more))
    access = ChipAccess("1 odd-chip", [Pin(name, "input") for name in names])
    ports = [access.port_name(name).lower() for name in names]
    assert len(set(ports)) == len(ports)
    assert all(is_identifier(port) and port not in RESERVED for port in ports)
    assert access.port_name("d_0") == "d_0"
    device = Device(bsdl.parse(bsdl.dumps(access)))
    assert bsdl.check(device.bsdl) == []
    assert [device.pin(name).sense for name in names] == list(range(len(names)))
