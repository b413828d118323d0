"""Puts the tables of a connected chip together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from tomlkit.items import Table

from dftbench.project import document
from dftbench.project.circuit.roles import RAIL_KINDS
from dftbench.project.netlist.model import BlockPort, ChipWiring, DraftBench, DraftBlock
from dftbench.project.tables.block_tests import MOST_CONTROLS, operating_points, tested_block
from dftbench.project.tables.converters import FoundDac, find_dacs
from dftbench.project.tables.core_behaviour import CoreBehaviour
from dftbench.project.tables.groups import BlockGroup, block_groups
from dftbench.project.tables.sequence import SequenceDrafter
from dftbench.project.tables.wiring import WiringTables, one_or_list
from dftcore.analog.defects.settings import DefectSettings
from dftcore.analog.defects.universe import list_defects
from dftcore.analog.expressions import parse_number
from dftcore.digital.netlist.model import fresh_name
from dftcore.digital.scan.controls import CLOCK_NAME
from dftcore.toml_items import item, table, tables

MANY_DEFECTS = 500
SEQUENCE_SAMPLES, _LARGE_CHIP_SAMPLES = 8, 16
_USUAL_RELTOL = 1e-3


def chip_files(chip: ChipWiring, bench: DraftBench, folder: Path) -> dict[str, str]:
    """The text of chip.toml and of the files written for it, by their names."""
    files = {bench.path.name: bench.text} if bench.text and chip.blocks else {}
    if chip.core and chip.core.verilog:
        files[f"{chip.core.module}.v"] = chip.core.verilog
    return {"chip.toml": _ChipDocument(chip, bench, folder).text(), **files}


class _ChipDocument:
    def __init__(self, chip: ChipWiring, bench: DraftBench, folder: Path) -> None:
        self.chip, self.bench, self.folder = chip, bench, folder
        self.wiring, self.groups = WiringTables(chip, bench), block_groups(chip)
        scope = [member for block in chip.blocks for member in block.scope]
        self.is_large = (
            bool(scope) and len(list_defects(bench.deck, DefectSettings(), scope).defects) > MANY_DEFECTS
        )
        self.dacs = list(find_dacs(chip, bench, self.groups))
        links = chip.core.links if chip.core else []
        self.clocks = [link.bit for link in links if CLOCK_NAME.search(link.bit)]
        self.sequences = list(self._sequences())

    def text(self) -> str:
        chip, core, wiring = self.chip, self.chip.core, self.wiring
        toml, jtag = document.new_document(chip.notes), document.jtag_table()
        toml["name"] = chip.name
        if self.is_large:
            toml["sampling"] = item({"width": 0.2}, "CHECK: a sample of the many defects, for ±10 points")
        if core:
            written = [self.folder / f"{core.module}.v"] if core.verilog else []
            toml["core"] = document.core_table(
                [*written, *core.sources], core.module, core.liberty, self.folder
            )
            jtag["pins_from_core"] = False
            if ties := wiring.ties():
                jtag["ties"] = item(ties)
            if loose := wiring.open_ports():
                jtag["internal"] = item(
                    loose, "CHECK: these ports of the core lead nowhere, or not all their bits"
                )
        toml["jtag"] = jtag
        arrays = {
            "pin": list(wiring.pins(self.clocks)),
            "analog": [self._block(block, group) for group in self.groups for block in group.blocks],
            "connect": list(wiring.connections()),
            "supply": list(wiring.supplies()),
            "converter": list(self._converters()),
            "sequence": self.sequences,
        }
        for key, members in arrays.items():
            if members:
                toml[key] = tables(members)
        toml["goals"] = document.goals_table(bool(core), bool(chip.blocks))
        toml["variant"] = tables(self._variants())
        return toml.as_string()

    def _sequences(self) -> Iterator[Table]:
        chip, core = self.chip, self.chip.core
        is_coupled = any(group.controls or group.captured for group in self.groups)
        if not (
            core and is_coupled and (self.bench.core_instances or any(g.closes_a_loop for g in self.groups))
        ):
            return
        behaviour = CoreBehaviour(core.netlist, self.wiring.ties())
        self.clocks = behaviour.clocks
        if (drafted := SequenceDrafter(self.wiring, behaviour).draft()) is None:
            chip.notes.append(
                "there is no [[sequence]]: no reset was found that makes the core's outputs known"
            )
            return
        sequence = table(*drafted)
        sequence["monte_carlo"] = item(
            {"samples": SEQUENCE_SAMPLES}, "CHECK: sets the limits; few, since a run is long"
        )
        reltol = parse_number(self.bench.deck.solver_options.get("reltol", "")) or _USUAL_RELTOL
        if self.is_large and reltol < _USUAL_RELTOL:
            sequence["options"] = item({"reltol": _USUAL_RELTOL}, "CHECK: looser than the bench's, for speed")
        yield sequence

    def _roles(self, block: DraftBlock) -> dict[str, str | list[str]]:
        def node(port: str) -> str:
            return self.wiring.node(BlockPort(block, port))

        roles = {role: [node(port)] for role, port in block.roles.table(block.guesses).items()}
        for port in block.roles.block.nets if block.roles.block.instance else ():
            net = self.wiring.nets.get(block.nets[port])
            is_open = net and len(net.ports) == 1 and not net.pins and not net.links
            if is_open and block.guesses[port].kind == "output" and node(port) not in roles["output"]:
                roles["output"].append(node(port))
        return {role: one_or_list(ports) for role, ports in roles.items()}

    def _block(self, block: DraftBlock, group: BlockGroup) -> Table:
        bench, roles = self.bench, self._roles(block)
        keys = {"name": block.name, "deck": document.relative(bench.path, self.folder), "scope": block.scope}
        made = table(keys, "CHECK: is this on the chip, or a part of the bench?" if bench.is_users else "")
        if bench.text and bench.deck.mode:
            made["compatibility"] = bench.deck.mode
        if bench.core_instances and block is self.chip.blocks[0]:
            made["core_instances"] = item(list(bench.core_instances))
        ports = self.wiring.placed[block.name].nets
        named = {"0", *(ports[str(roles[role])] for role in RAIL_KINDS if role in roles)}
        rails = {net: port for port, net in ports.items() if net in self.chip.rails and net not in named}
        document.add_ports(made, roles, list(rails.values()))
        tests = self._tests(group) if block is tested_block(group) else []
        has_dac = any(
            group.nets[dac.output].ports[0].block is block for dac in self.dacs if dac.output in group.nets
        )
        if tests or has_dac:
            samples = {"samples": _LARGE_CHIP_SAMPLES if self.is_large else document.DRAFT_SAMPLES}
            made["monte_carlo"] = item(samples, "CHECK: sets the missing limits")
        if tests:
            made["test"] = tables(tests)
        return made

    def _tests(self, group: BlockGroup) -> list[Table]:
        code = {bit for dac in self.dacs for bit in dac.code}
        if self.sequences and len(group.controls.keys() - code) > MOST_CONTROLS:
            return []
        return list(operating_points(group, self.wiring, code))

    def _converters(self) -> Iterator[Table]:
        taken: set[str] = set()
        for dac in self.dacs:
            port = self.wiring.nets[dac.output].ports[0]
            keys = {
                "name": fresh_name(port.block.name, taken),
                "code": one_or_list([f"core.{name}" for name in self.wiring.core_names(dac.code)]),
                "output": self.wiring.terminal(port),
                "method": "major carries",
            }
            yield table(keys, _dac_remark(dac))

    def _variants(self) -> Iterator[Table]:
        core, nets = self.chip.core, self.wiring.signals.values()
        holders: Sequence[BlockPort] = [net.ports[0] for net in nets if net.pins and net.is_analog]
        is_driven = any(group.controls for group in self.groups)
        with_abms = bool(holders) and (
            is_driven or all("supply" in self._roles(each.block) for each in holders)
        )
        yield table({"name": "no DFT"})
        if core:
            yield table({"name": "scan", "chains": 1})
            name = "scan through the TAP, with ABMs" if with_abms else "scan through the TAP"
            yield table({"name": name, "chains": 1, "scan_access": "tap", "abms": with_abms or None})
        elif with_abms:
            yield table({"name": "ABMs", "abms": True})


def _dac_remark(dac: FoundDac) -> str:
    if dac.is_simulated:
        return "CHECK: in simulation these bits have binary weights, in this order. Add limits such as inl"
    return "CHECK: taken for a DAC because a bus drives it; this was not simulated"
