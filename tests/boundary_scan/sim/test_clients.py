"""Other people's tools, on what we generate."""

import importlib.util
import re
import subprocess
import sys

import pytest

from boundary_scan import generate
from boundary_scan.sim.bitbang import BitbangServer
from dftcore.cosim import run_tests
from dftcore.errors import InputError
from tests.boundary_scan.helpers import HERE, IDCODE, every_kind, openocd, serving


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return generate(every_kind(), tmp_path_factory.mktemp("with space"))


def test_openocd_finds_the_chip_and_passes_the_self_check(made):
    with serving("--bsdl", made.bsdl, made.verilog) as port:
        run = openocd(port, [4], f"svf -quiet {{{made.svf}}}")
    assert f"tap/device found: {IDCODE:#x}" in run.stdout
    assert re.search(r"svf file programmed successfully for \d\d commands with 0 errors", run.stdout)
    assert run.returncode == 0


def test_openocd_fails_the_self_check_on_a_broken_chip(made, tmp_path):
    text = made.verilog.read_text()
    broken = text.replace(".scan_in(chain__8)", ".scan_in(chain__9)")
    assert broken != text
    (tmp_path / "short.v").write_text(broken)
    with serving("--bsdl", made.bsdl, tmp_path / "short.v") as port:
        run = openocd(port, [4], f"svf -quiet {{{made.svf}}}")
    assert "tdo check error" in run.stdout
    assert run.returncode != 0


def test_a_port_that_is_taken():
    first = BitbangServer(0)
    with pytest.raises(InputError, match=f"cannot listen on port {first.port}"):
        BitbangServer(first.port)
    first.close()


def test_ebyst_reads_the_bsdl(made, monkeypatch):
    # Its __init__ imports a STAPL player that needs Python 3.12; the BSDL reader does not.
    monkeypatch.setitem(
        sys.modules, "ebyst", importlib.util.module_from_spec(importlib.util.find_spec("ebyst"))
    )
    from ebyst.device import Device

    access, device = every_kind(), Device.from_bsdl(str(made.bsdl))
    assert (device.irlen, len(device.cells)) == (access.ir_length, len(access.cells))
    assert device.idcode.pattern[::-1] == f"{IDCODE:032b}"
    for name, instruction in access.instructions.items():
        assert device.opcodes[name].to01()[::-1] == f"{instruction.opcode:04b}"
    (cell,) = [cell for cell in access.cells if cell.role == "bidir"]
    assert (device.pinmap["io7"].output_cell.num, device.pinmap["io7"].control_cell.num) == (
        cell.number,
        cell.control,
    )


def test_cocotbext_jtag_reads_the_idcode_under_our_monitor(made):
    # That driver cannot read Z, so it gets TDO behind a pull-up.
    wrapper = """module pulled (input tck, tms, tdi, trst, output tdo, output tdo_pin);
      kinds chip (.tck(tck), .tms(tms), .tdi(tdi), .trst_n(trst), .tdo(tdo_pin));
      assign tdo = tdo_pin !== 1'b0;
    endmodule"""
    run_tests(HERE / "other_driver_bench.py", made.sources, top="pulled", verilog=wrapper).check()


def test_the_sdc_is_tcl_that_names_real_ports(made):
    """OpenOCD is the Tcl interpreter; the SDC commands are stand-ins that print."""
    commands = ("create_clock", "set_input_delay", "set_output_delay", "set_false_path", "set_clock_groups")
    script = [f"proc {name} args {{echo [concat {name} $args]}}" for name in commands]
    script += [
        "proc get_ports names {echo [concat ports $names]; return $names}",
        "proc get_clocks name {return $name}",
    ]
    script += [f"source {{{made.sdc}}}", "shutdown"]
    printed = subprocess.run(
        ["openocd", "-c", "; ".join(script)], capture_output=True, text=True, check=True
    ).stderr
    named = {name for line in re.findall(r"^ports (.*)", printed, re.MULTILINE) for name in line.split()}
    assert named == {"tck", "tms", "tdi", "tdo", "trst_n"} <= {port.name for port in made.ports}
    assert "create_clock -name tck -period 100 tck" in printed
