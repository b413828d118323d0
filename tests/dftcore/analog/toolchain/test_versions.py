"""Where versions of ngspice differ, a deck means what it means to the installed one."""

import json
import os
import shutil
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pytest

from dftcore import tools
from dftcore.analog import Deck, Defect, Job, Simulator
from dftcore.analog.simulation import cluster
from dftcore.analog.simulation.jobs import Compiler
from dftcore.analog.toolchain import search, versions
from dftcore.errors import InputError, SimulationError
from tests.dftcore.analog.deck.test_verilog_a import DIVIDER, sources_in
from tests.dftcore.analog.helpers import analog_test, plain_ngspice, simulate, voltage
from tests.dftcore.analog.test_nothing_lost import started, wait_until

GND_PIN = """a part whose GND pin is not at ground
.subckt part a gnd
r1 a gnd 1k
{short}
.ends
v1 in 0 1
v2 ref gnd 0.5
r0 in out 1k
x1 out ref part
"""


def plain_op(folder, text):
    return pytest.approx(plain_ngspice(folder, text, "op", "let x = v(out)", "print x")["x"], rel=1e-5)


def pretend(monkeypatch, version):
    build = replace(versions.installed_build(), version=version)
    monkeypatch.setattr(versions, "installed_build", lambda: build)
    monkeypatch.setattr(versions, "_relied_on", {})


def test_a_scaled_value_with_the_suffix_a(tmp_path):
    text = "t\nv1 in 0 1\nr1 in out 1k\nr2 out 0 1k\ni1 0 out 2e-3\nr3 out 0 {}\n"
    deck = Deck.parse(text.format("1e21a")).with_values({"r3": "*1.5"})
    assert voltage(deck, "out") == plain_op(tmp_path, text.format("1.5e21a"))


@pytest.mark.parametrize(("version", "farads"), [("39", 5000), ("40", 5e-15), ("44.2", 5e-15)])
def test_a_is_atto_from_version_40(monkeypatch, version, farads):
    pretend(monkeypatch, version)
    assert Deck.parse("t\nc1 a 0 5000aF").device("c1").value == farads


@pytest.mark.parametrize("source", ["b1 a b i=v(a,b)/1k", "b1 c b v=v(a,b)/2\nr2 a c 1k"])
def test_m_around_a_b_source(tmp_path, source):
    # The inner instance makes us hand `m` down ourselves.
    text = f"t\n.subckt r a b\nr1 a b 9k\n.ends\n.subckt s a b\n{source}\nx1 a b r\n.ends\n"
    text += "v1 in 0 1\nr1 in out 1k\nx1 out 0 s m=3\n"
    assert voltage(text, "out") == plain_op(tmp_path, text.replace("x1 a b r", "r9 a b 9k"))


def test_a_short_at_a_gnd_pin_in_pspice_mode(tmp_path):
    deck = Deck.load(Deck.parse(GND_PIN.format(short="")), "ps")
    short = Defect("d", "short", "x1.r1", ("p", "n"), resistance=100.0)
    for defect, line in (None, ""), (short, "rshort a gnd 100"):
        text = GND_PIN.format(short=line)
        expected = plain_ngspice(tmp_path, text, "op", "let x = v(out)", "print x", mode="psa")["x"]
        assert voltage(deck, "out", defect) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("version", "mode", "net"), [("45", "ps", "0"), ("46", "ps", "ref"), ("46", "hs", "0")]
)
def test_gnd_is_a_pin_from_version_46(monkeypatch, version, mode, net):
    pretend(monkeypatch, version)
    assert Deck.load(Deck.parse(GND_PIN.format(short="")), mode).device("x1.r1").nets["n"] == net


@pytest.mark.parametrize("mode", [None, "ps"])
def test_a_gnd_that_is_no_pin_is_ground_in_any_version(mode):
    text = "t\n.subckt low a\nr1 a gnd {if(1, 1k, 2k)}\n.ends\nv1 in 0 1\nr0 in out 1k\nx1 out low\n"
    assert voltage(Deck.load(Deck.parse(text), mode), "out") == pytest.approx(0.5)


def test_a_large_circuit_gets_klu_and_can_still_have_a_noise_analysis(tmp_path):
    text = "ladder\nv1 n0 0 1 ac 1\nrl n250 out 1k\nrm out 0 1k\n"
    text += "".join(f"r{n} n{n} n{n + 1} 4\n" for n in range(250))
    deck, test = Deck.parse(text), analog_test("op", x="v(out)")
    assert "klu" in Compiler(deck).circuit(test, Job(())).options
    assert "klu" not in Compiler(deck.with_options({"sparse": True})).circuit(test, Job(())).options
    assert voltage(deck, "out") == plain_op(tmp_path, text)
    job = Job([analog_test("noise v(out) v1 lin 2 1k 2k", x="max onoise_spectrum")])
    with Simulator(1) as simulator:
        [outcome] = simulator.run(deck, [job])
    assert outcome.values["x"] == pytest.approx((4 * 1.380649e-23 * 300.15 * 2e3 / 3) ** 0.5, rel=1e-3)
    assert not outcome.runs["test"].retried_with


def test_spectre_s_language_lines(tmp_path):
    (tmp_path / "m.scs").write_text(
        "simulator lang=spectre\n// x\nsimulator lang = spice\n.model dd d is=1e-14\n"
    )
    text = "t\n{}\ni1 0 out 10u\nd1 out 0 dd\n"
    deck = Deck.parse(text.format(".inc m.scs"), tmp_path)
    assert simulate(deck, x="v(out)")["x"] == plain_op(tmp_path, text.format(".model dd d is=1e-14"))
    with pytest.raises(InputError, match="line 3: this line is in Spectre's own language"):
        Deck.parse("t\nsimulator lang=spectre\nr1 (a 0) resistor r=1k\n")


def test_missing_code_models_are_named_with_their_package(command, tmp_path, monkeypatch):
    (tmp_path / "poly.cir").write_text("t\nv1 in 0 1\ne1 out 0 poly(1) in 0 0.1 2 3\nr1 out 0 1k\n")
    monkeypatch.setenv("SPICE_SCRIPTS", str(tmp_path))
    run = command("analog", "measure", tmp_path / "poly.cir", "--workers", 1)
    assert run.status == 2 and "code models" in run.err and "the package ngspice" in run.err
    assert not versions.ask_build().has_code_models


@pytest.mark.parametrize("variable", ["CONDA_PREFIX", "HOMEBREW_PREFIX"])
def test_the_library_is_found_under_conda_and_homebrew(tmp_path, monkeypatch, variable):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "only-here.so").symlink_to(library_file())
    monkeypatch.setattr(search, "_NAMES", ("only-here.so",))
    monkeypatch.delenv("DFTBENCH_NGSPICE", raising=False)
    monkeypatch.setenv(variable, str(tmp_path))
    assert search.find_library.__wrapped__()._name == str(tmp_path / "lib" / "only-here.so")


def test_a_library_in_the_environment_comes_before_the_system_s(tmp_path, monkeypatch):
    own = tmp_path / "ngspice" / "lib" / "libngspice.so.0"
    own.parent.mkdir(parents=True)
    own.symlink_to(library_file())
    monkeypatch.delenv("DFTBENCH_NGSPICE", raising=False)
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    assert search.find_library.__wrapped__()._name == str(own)


def test_hints_fit_the_system(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setattr(shutil, "which", lambda name: name == "dnf")
    assert tools.install_command("libngspice") == "sudo dnf install libngspice ngspice"
    monkeypatch.setattr(sys, "platform", "darwin")
    assert tools.install_command("vvp") == "brew install icarus-verilog"
    (tmp_path / "conda-meta").mkdir()
    assert tools.install_command("ngspice") == "conda install -c conda-forge ngspice"


def library_file():
    search.find_library()
    return next(word for word in Path("/proc/self/maps").read_text().split() if "libngspice" in word)


def local_cluster(stack, folder):
    """A scheduler's address, and a function that starts a worker with some environment variables."""
    info = folder / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", info]

    def join(**variables):
        options = ["--nthreads", 1, "--no-nanny", "--local-directory", folder, *local]
        worker = started("distributed.cli.dask_worker", *options, env=os.environ | variables)
        process = stack.enter_context(worker)
        assert any("Registered to" in line for line in process.stderr)
        return process

    stack.enter_context(started("distributed.cli.dask_scheduler", "--port", 0, *local))
    wait_until(lambda: info.exists() and info.read_text().rstrip().endswith("}"))
    return json.loads(info.read_text())["address"], join


@pytest.mark.osdi
def test_a_cluster_gets_its_osdi_libraries_with_the_tasks(tmp_path):
    deck = Deck.parse(f't\n.hdl "Res.va"\n{DIVIDER}', sources_in(tmp_path, factor=5))
    [library] = deck.native_code.libraries
    library.unlink()
    with ExitStack() as stack:
        address, join = local_cluster(stack, tmp_path)
        join(DFTBENCH_CACHE=str(tmp_path / "elsewhere"))
        with Simulator(scheduler=address) as simulator:
            [outcome] = simulator.run(deck, [Job([analog_test("op", x="v(out)")])])
    assert outcome.values == {"x": pytest.approx(15 / 16)}


@pytest.mark.ci
def test_a_cluster_of_mixed_builds_is_refused(tmp_path, monkeypatch):
    other = tmp_path / "libngspice.so.0"
    other.write_bytes(Path(library_file()).read_bytes() + b"another build")
    with ExitStack() as stack:
        address, join = local_cluster(stack, tmp_path)
        first = join()
        running = stack.enter_context(cluster.DaskCluster(address))
        assert running.submit(abs, -1).result() == 1
        with monkeypatch.context() as patch:
            pretend(patch, "39" if versions.installed_build().major > 39 else "46")
            assert Deck.parse("t\nc1 a 0 5a").devices
            with pytest.raises(SimulationError, match="reads the suffix a unlike this machine's"):
                running.submit(abs, -1)
        join(DFTBENCH_NGSPICE=str(other), SPICE_SCRIPTS=str(tmp_path))
        with pytest.raises(SimulationError, match="the cluster's workers differ: ngspice"):
            Simulator(scheduler=address)
        first.kill()
        with pytest.raises(SimulationError, match=r"a worker has ngspice .* but the cluster has"):
            running.submit(abs, -1).result()
