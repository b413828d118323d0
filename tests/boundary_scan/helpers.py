import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from hypothesis import strategies as st

from hdl import ChipAccess, Field, Instrument, Pin, Register, RunBist

HERE = Path(__file__).parent
HANDMADE_BSDL, HANDMADE_VERILOG = HERE / "handmade.bsd", HERE / "handmade.v"
IDCODE = 0x14951001


def every_kind(**settings):
    """A chip with each kind of pin, cell and instruction."""
    pins = [
        Pin("clk", "clock"),
        Pin("in1", "input"),
        Pin("in2", "input", cell="BC_2"),
        Pin("out2", "output"),
        Pin("ts1", "tristate"),
        Pin("ts2", "tristate", cell="BC_2", enable_low=True),
        Pin("sda", "open_drain"),
        Pin("io7", "bidir"),
        Pin("d[0]", "bidir", cell="BC_1", control="d"),
        Pin("d[1]", "bidir", cell="BC_1", control="d"),
        Pin("in+", "analog", pair="in-"),
        Pin("in-", "analog"),
        Pin("bias", "test_point"),
        Pin("vdd", "power", number="1 2"),
    ]
    fields = [Field("gain", 3, reset=5), Field("lock", 2, "status"), Field("on")]
    user = Instrument("user", [Register("TRIM", fields)], runbist=RunBist("TRIM", 20, {"lock": 2}))
    settings = {"instruments": [user], "idcode": IDCODE, "usercode": 0xCAFE0001} | settings
    return ChipAccess("kinds", pins, **settings)


def openocd(port, taps, *commands):
    """Run the real OpenOCD against our own server. `taps` has an IR length per device, from TDO up."""
    setup = ["adapter driver remote_bitbang", "remote_bitbang host 127.0.0.1", f"remote_bitbang port {port}"]
    setup += ["transport select jtag", "gdb_port disabled", "telnet_port disabled", "tcl_port disabled"]
    setup += [f"jtag newtap dut{index} tap -irlen {length}" for index, length in enumerate(taps)]
    arguments = [word for command in (*setup, "init", *commands, "shutdown") for word in ("-c", command)]
    return subprocess.run(
        ["openocd", *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=300
    )


@st.composite
def mutations(draw, text):
    """The text, with a few of its words and signs dropped, repeated or replaced."""
    pieces = re.findall(r"\w+|\s+|.", text)
    odd = st.sampled_from([*'();:,"&*[]-!/.#\n', "", "0", "X", "9" * 30, "1e999", "٣", "²", "ß"])
    for _ in range(draw(st.integers(1, 3))):
        place = draw(st.integers(0, len(pieces) - 1))
        pieces[place] = draw(odd | st.sampled_from(pieces))
    return "".join(pieces)


@contextmanager
def serving(*arguments):
    command = [sys.executable, "-m", "dftbench", "sim", *map(str, arguments), "--serve", "0", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            line = next(line for line in server.stderr if "warning" not in line)
            yield int(re.fullmatch(r"listening on 127\.0\.0\.1:(\d+)\n", line)[1])
            assert server.wait(120) == 0
            assert '"cycles"' in server.stdout.read()
        finally:
            server.kill()
