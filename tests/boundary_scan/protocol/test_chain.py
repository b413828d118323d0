"""Finding a pin in a chain."""

from boundary_scan import bsdl
from boundary_scan.protocol.chain import Chain
from hdl import ChipAccess, Pin


def test_a_pin_may_start_with_the_name_of_its_device():
    pins = [Pin("att.out", "test_point"), Pin("out", "input"), Pin("go", "input")]
    device = bsdl.parse(bsdl.dumps(ChipAccess("att", pins)))
    alone, pair = Chain(device), Chain({"att": device, "other": device})
    asked = ("att.out", "att.att.out", "out", "att.go")
    assert [alone.locate(pin)[1] for pin in asked] == ["att.out", "att.out", "out", "go"]
    assert [pair.locate(pin)[1] for pin in ("att.att.out", "att.out")] == ["att.out", "out"]
