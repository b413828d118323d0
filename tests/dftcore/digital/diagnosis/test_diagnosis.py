"""Logs come from Icarus, with a fault wired into the netlist, or from a circuit with several."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from dftcore.cosim.scan_replay import replay, write_fail_log
from dftcore.digital import (
    Status,
    diagnose,
    fault_list,
    generate_tests,
    insert_scan,
    load_design,
    read_netlist,
    simulate,
    write_stil,
    write_verilog,
)
from dftcore.digital.simulation.multiple_faults import inject
from dftcore.errors import InputError
from dftcore.tables import write_table


@dataclass
class Case:
    folder: object
    design: object
    logs: dict
    breaks: dict

    def diagnose(self, log, patterns="patterns.stil", **options):
        return diagnose(self.design, self.folder / patterns, log, **options)


@pytest.fixture(scope="module")
def case(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("diagnosis")
    scanned = insert_scan(read_netlist(data / "digital" / "iscas89" / "s382.bench"), 3)
    design = load_design(write_verilog(scanned.netlist, folder / "scanned.v"))
    result = generate_tests(design.circuit)
    result.write(folder)
    test, faults = design.scan_test(result), result.faults
    write_stil(test, folder / "patterns.stil")
    detected = np.flatnonzero((result.status == Status.DETECTED) & ~faults.credited)
    logic = [faults.name(fault) for fault in np.random.default_rng(1).choice(detected, 12, replace=False)]
    chain = design.scan.chains[1]
    breaks = {f"{chain.cells[3].instance}/SI/1": 3, f"{chain.scan_in}/0": 0, f"{chain.scan_out}/1": 7}
    forced = replay(design.netlist, None, faults=dict.fromkeys([*logic, *breaks], test)).forced
    logs = {
        name: write_fail_log(folder / f"{i}.csv", found) for i, (name, found) in enumerate(forced.items())
    }
    return Case(
        folder, design, {name: logs[name] for name in logic}, {logs[n]: (n, at) for n, at in breaks.items()}
    )


def first_rank(found):
    return {
        name for entry in found.candidates if entry.rank == 1 for name in (entry.fault, *entry.equivalent)
    }


@pytest.mark.parametrize("patterns", ["patterns.stil", "patterns.txt"])
def test_the_forced_fault_has_rank_one(case, patterns):
    for fault, log in case.logs.items():
        found = case.diagnose(log, patterns)
        assert found.exact and fault in first_rank(found)
        assert found.summary()["suspects"] <= 4


def test_a_break_in_a_chain_is_located(case):
    for log, (fault, position) in case.breaks.items():
        found = case.diagnose(log)
        (broken,) = found.broken_chains
        assert (broken.chain, broken.stuck_at, broken.position) == (1, int(fault[-1]), position)
        assert fault[:-2] in broken.sites and not found.candidates


def longest_log(case):
    return max(
        ((fault, log.read_text().splitlines()) for fault, log in case.logs.items()), key=lambda e: len(e[1])
    )


def test_a_log_that_was_cut_short(case, tmp_path):
    fault, (header, *rows) = longest_log(case)
    rows.sort(key=lambda row: int(row.split(",")[0]))
    log = tmp_path / "short.csv"
    log.write_text("\n".join([header, *rows[:4]]))
    found = case.diagnose(log, truncated=True)
    assert found.exact and fault in first_rank(found)
    whole = case.diagnose(log).candidates
    assert next(entry for entry in whole if fault in (entry.fault, *entry.equivalent)).mispredicted


def test_a_spreadsheet_log_with_only_chain_and_position(case, tmp_path):
    fault, (_, *rows) = longest_log(case)
    cells = [row.split(",") for row in rows]
    lines = [f"{c[0]}.0;{'' if c[4] else c[1]};{c[4]};{c[5]}" for c in cells]
    log = tmp_path / "sheet.csv"
    log.write_bytes("\r\n".join(["Lot 7", "Pattern;Observed;Chain;Position", *lines]).encode("utf-16"))
    assert case.diagnose(log) == case.diagnose(case.logs[fault])


def test_two_defects_are_found_together(data, tmp_path):
    design = load_design(data / "digital" / "iscas85" / "c880.bench")
    result = generate_tests(design.circuit)
    result.write(tmp_path)
    faults = fault_list(design.circuit)
    pair = faults.collapsed[[150, 700]]
    wrong = np.argwhere(simulate(inject(design.circuit, pair), result.patterns) != result.responses)
    rows = [(int(row), design.circuit.output_names[column]) for row, column in wrong]
    found = diagnose(
        design, tmp_path / "patterns.txt", write_table(tmp_path / "log.csv", ("pattern", "observed"), rows)
    )
    assert not found.exact
    named = {name for entry in found.together for name in (entry.fault, *entry.equivalent)}
    assert named >= set(map(faults.name, pair))


def test_command(cli, case):
    fault, log = next(iter(case.logs.items()))
    files = case.folder / "scanned.v", case.folder / "patterns.stil"
    report = cli("diagnose", *files, log, "--json", "--most", 3).json
    assert report["exact"] and len(report["candidates"]) == 3
    assert any(fault in (entry["fault"], *entry["equivalent"]) for entry in report["candidates"])
    assert "give exactly this log" in cli("diagnose", *files, log).out
    assert "Chain 1 is stuck at 1 before position 3" in cli("diagnose", *files, next(iter(case.breaks))).out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("pattern,observed\n0,GRN11", r"log.csv:2: .*no output or scan flop 'GRN11'.*Did you mean"),
        ("pattern,observed\n9999,GRN1", r"log.csv:2: there is no pattern 9999"),
        ("pattern,observed\n1.5,GRN1", "not a whole number"),
        ("pattern,observed\n1.000,GRN1", "not a whole number"),
        ("pattern,observed\n9.999E+03,GRN1", "there is no pattern 9999"),
        ("pattern,chain,position\n0,1,99", "no position 99 in a chain 1"),
        ("pattern,pin\n0,GRN1", "no column 'observed'"),
        ("pattern,observed,expected\n0,GRN1,0.0\n0,GRN1,1.0", "the good design gives"),
    ],
)
def test_bad_logs_get_a_message(case, tmp_path, text, words):
    (log := tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        case.diagnose(log, "patterns.txt")


def test_the_log_of_a_good_chip(case, tmp_path):
    found = case.diagnose(write_fail_log(tmp_path / "log.csv", []))
    assert (found.failures, found.candidates) == (0, ())


CELLS = st.sampled_from(["0", "1", "-1", "2", "7", "GRN1", "", "x", '"', "1e400", "٣"]) | st.text(max_size=4)


@settings(max_examples=40)
@given(rows=st.lists(st.lists(CELLS, min_size=1, max_size=6), max_size=4))
def test_any_log_gives_a_result_or_our_error(case, rows):
    log = case.folder / "fuzz.csv"
    text = "\n".join(["pattern,observed,chain,position,expected", *map(",".join, rows)])
    log.write_bytes(text.encode(errors="replace"))
    try:
        assert case.diagnose(log, "patterns.txt").failures <= len(text.splitlines())
    except InputError as error:
        assert "fuzz.csv" in str(error)
