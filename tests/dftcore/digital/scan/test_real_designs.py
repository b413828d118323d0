import gzip

import kyupy.stil
import numpy as np
import pytest

from dftcore.cosim.scan_replay import replay
from dftcore.digital import (
    Status,
    fault_list,
    generate_tests,
    grade_stil,
    insert_scan,
    load_design,
    read_netlist,
    read_stil,
    write_scan,
    write_stil,
)
from tests.dftcore.digital.scan.helpers import PICORV32, SERV, confirm, libraries, saved


def scanned(folder, sources, liberty, chains, **options):
    """The `scan` command's report, and its netlist as `atpg` reads it."""
    report = write_scan(insert_scan(read_netlist(sources, liberty=liberty, **options), chains), folder)
    assert report.differences == []
    design = load_design(report.netlist, liberty=liberty)
    assert len(design.scan.cells) == len(design.netlist.flops)
    return report, design


@pytest.mark.parametrize("name", ["sky130", "ihp", "osu018"])
def test_serv_from_rtl_to_patterns_that_pass(data, tmp_path, name):
    liberty, models = libraries(data)[name]
    report, design = scanned(tmp_path, SERV, liberty, 16, top="serv_top")
    assert report.design.violations == ()
    assert all(flop.cell.scan for flop in design.netlist.flops) == (name != "osu018")
    result = generate_tests(design.circuit)
    assert result.counts().test_coverage >= 0.995
    confirm(
        design.netlist,
        result,
        design.scan_test(result),
        models,
        patterns=6,
        faults=20 if name == "sky130" else 4,
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sky130", "ihp", "osu018"])
def test_picorv32_from_rtl_to_patterns_that_pass(data, tmp_path, name):
    liberty, models = libraries(data)[name]
    _, design = scanned(tmp_path, PICORV32, liberty, 32, top="picorv32")
    result = generate_tests(design.circuit)
    assert result.counts().test_coverage >= 0.995
    confirm(design.netlist, result, design.scan_test(result), models, patterns=10, faults=20)


@pytest.fixture(scope="module")
def gcd(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gcd")
    return scanned(folder, data / "digital" / "sky130hd" / "gcd_sky130hd.v", libraries(data)["sky130"][0], 3)


def test_gcd_has_no_exclusions(data, gcd):
    report, design = gcd
    assert (report.design.violations, report.coverage_lost) == ((), 0)
    assert report.design.original.instances.keys() == design.netlist.instances.keys()
    result = generate_tests(design.circuit)
    assert result.counts().test_coverage == 1
    confirm(design.netlist, result, design.scan_test(result), libraries(data)["sky130"][1], faults=20)


def test_caravel_clocking_has_every_loss_explained(data, tmp_path):
    liberty, models = libraries(data)["sky130"]
    report, design = scanned(tmp_path, data / "digital" / "sky130hd" / "caravel_clocking.v", liberty, 3)
    assert design.scan.clocks == {"pll_clk": 0, "pll_clk90": 0}
    assert design.scan.resets == {"ext_reset": 0, "porb": 1, "resetb": 1}
    assert [(entry.rule, bool(entry.fix)) for entry in report.design.violations] == [("clock", True)] * 15
    result = generate_tests(design.circuit)
    counts = result.counts(collapsed=False)
    assert counts.aborted == 0
    assert counts.test_coverage > 0.98
    assert report.coverage_lost == counts.untestable / counts.total
    confirm(design.netlist, result, design.scan_test(result), models, faults=40)


@pytest.mark.parametrize("model", ["stuck-at", "transition"])
def test_kyupy_reads_our_stil(gcd, tmp_path, model):
    design = gcd[1]
    result = generate_tests(fault_list(design.circuit, model))
    theirs = kyupy.stil.load(write_stil(design.scan_test(result), tmp_path / "gcd.stil"))
    chains = design.scan.chains
    assert list(theirs.scan_chains.values()) == [
        [chain.scan_in, *(cell.instance for cell in chain.cells), chain.scan_out] for chain in chains
    ]
    assert len(theirs.patterns) == len(result.patterns)
    circuit = design.circuit
    for pattern, stimulus, response in zip(theirs.patterns, result.patterns, result.responses, strict=True):
        given = dict(
            zip(theirs.signal_groups["_pi"], pattern.capture["_pi"][0].replace("P", "1"), strict=True)
        )
        load = "".join(pattern.load[chain.scan_in][0][::-1] for chain in chains)
        unload = "".join(pattern.unload[chain.scan_out][0][::-1] for chain in chains)
        assert "".join(map(given.get, circuit.input_names[: circuit.primary_inputs])) + load == "".join(
            map(str, stimulus)
        )
        assert pattern.capture["_po"][0] + unload == "".join("LH"[bit] for bit in response[circuit.observed])
        assert bool(pattern.launch) == (model == "transition")


@pytest.fixture(scope="module")
def b15(data):
    folder = data / "digital" / "b15_scan"
    hold = {"RESET": 0, "test_se": 0}
    return folder, load_design(folder / "b15_2ig.v.gz", liberty=folder / "b15_cells.lib", hold=hold)


def test_b15s_chain_is_the_one_that_tetramax_lists(b15):
    folder, design = b15
    (ours,), (theirs,) = design.scan.chains, read_stil(folder / "b15_2ig.sa_nf.stil.gz").chains
    assert [f"b15.{cell.instance}.SI" for cell in ours.cells] == [cell.instance for cell in theirs.cells]
    assert (ours.scan_in, ours.scan_out, design.scan.enables) == ("test_si000", "test_so000", {"test_se": 1})


@pytest.mark.parametrize(
    ("name", "model", "patterns", "least"),
    [("sa", "stuck-at", 678, 62_600), ("tf", "transition", 1147, 50_000)],
)
def test_tetramax_patterns_replay_with_no_mismatch(b15, name, model, patterns, least):
    folder, design = b15
    grade = grade_stil(design, folder / f"b15_2ig.{name}_nf.stil.gz", model)
    assert (grade.mismatches, grade.unconfirmed, grade.warnings) == ([], 0, ())
    counts = grade.result.counts(collapsed=False)
    assert (grade.test.patterns, counts.total) == (patterns, 64_062)
    assert grade.compared > 48_000
    assert least < counts.detected <= {"sa": 62_673, "tf": 51_016}[name]


@pytest.mark.slow
def test_one_changed_bit_in_tetramaxs_file_is_found(b15, tmp_path):
    folder, design = b15
    text = gzip.decompress((folder / "b15_2ig.sa_nf.stil.gz").read_bytes()).decode()
    path = saved(tmp_path, text.replace('"test_so000"=XLHXLHLH', '"test_so000"=XHHXLHLH', 1), "b15.stil")
    grade = grade_stil(design, path)
    assert [(entry.pattern, entry.position) for entry in grade.mismatches] == [(1, 415)]
    assert replay(design.netlist, grade.test.select([0, 1])).mismatches == grade.mismatches


@pytest.mark.slow
def test_b15_stuck_at_beats_tetramax(b15):
    design = b15[1]
    result = generate_tests(design.circuit)
    counts = result.counts(collapsed=False)
    assert counts.test_coverage >= 0.9893
    assert counts.detected >= 62_673
    assert len(design.scan_test(result)) < 678
    assert not np.any(result.status == Status.ABORTED)
