"""The tables `[[pin]]`, `[[connect]]` and `[[supply]]`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby

from tomlkit.items import Table

from dftbench.project.circuit.stimuli import BenchStimuli
from dftbench.project.netlist.model import BlockPort, ChipWiring, DraftBench, DraftNet, TopPin, split_index
from dftcore.toml_items import table


def sliced(bits: Sequence[str]) -> list[str]:
    """`d[2]`, `d[1]`, `d[0]` as `d[2:0]`."""
    runs: list[list[str]] = []
    for bit in bits:
        if runs and _follows(runs[-1][-1], bit):
            runs[-1].append(bit)
        else:
            runs.append([bit])
    return [run[0] if len(run) == 1 else f"{run[0][:-1]}:{split_index(run[-1])[1]}]" for run in runs]


def _follows(first: str, second: str) -> bool:
    stem, index = split_index(first)
    return index is not None and split_index(second) == (stem, index - 1)


def one_or_list(names: Sequence[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else list(names)


class WiringTables:
    def __init__(self, chip: ChipWiring, bench: DraftBench) -> None:
        self.chip, self.bench, self.nets, self.signals = chip, bench, chip.nets, chip.signals
        self.placed = {block.name: bench.placed(block) for block in chip.blocks}
        self.stimuli = BenchStimuli(
            bench.deck, lambda device: any(each.holds(device) for each in self.placed.values())
        )
        self._whole = {sliced(port.bits)[0]: port.name for port in chip.core.ports} if chip.core else {}

    def core_names(self, bits: Sequence[str]) -> list[str]:
        return [self._whole.get(name, name) for name in sliced(bits)]

    def node(self, port: BlockPort) -> str:
        """A block that is no subcircuit has the bench's names for its nets."""
        nodes = self.placed[port.block.name].nodes
        if nodes.get(port.node) == port.net:
            return port.node
        return next((name for name, net in nodes.items() if net == port.net), port.node)

    def terminal(self, port: BlockPort) -> str:
        return f"{port.block.name}.{self.node(port)}"

    def _terminals(self, net: DraftNet) -> list[str]:
        """One for each block on the net."""
        first = {port.block.name: self.terminal(port) for port in reversed(net.ports)}
        return [first[name] for name in dict.fromkeys(port.block.name for port in net.ports)]

    def pins(self, clocks: Sequence[str] = ()) -> Iterator[Table]:
        """`clocks` are inputs of the core. Neighbouring bits of a bus that are alike share a table."""
        runs: list[list[tuple[TopPin, dict[str, object], str]]] = []
        for pin in self.chip.pins:
            keys, remark = self._pin(pin, clocks)
            if runs and self._continues(runs[-1][-1], pin, keys):
                runs[-1].append((pin, keys, remark))
            else:
                runs.append([(pin, keys, remark)])
        for run in runs:
            _, keys, remark = run[0]
            if keys.get("core"):
                keys["core"] = self.core_names([str(each["core"]) for _, each, _ in run])[0]
            if keys.get("tie"):
                keys["tie"] = (1 << len(run)) - 1
            yield table({"name": sliced([pin.name for pin, _, _ in run])[0], **keys}, remark)

    @staticmethod
    def _continues(last: tuple[TopPin, dict[str, object], str], pin: TopPin, keys: dict[str, object]) -> bool:
        before = last[1]
        if before.get("core") and keys.get("core"):
            is_alike = _follows(str(before["core"]), str(keys["core"])) and before["kind"] == keys["kind"]
        else:
            is_alike = before == keys
        return is_alike and _follows(last[0].name, pin.name)

    def _pin(self, pin: TopPin, clocks: Sequence[str]) -> tuple[dict[str, object], str]:
        net, level = self.nets[pin.net], self.chip.rails.get(pin.net)
        if level is not None:
            return ({"kind": "output", "tie": level} if pin.direction == "output" else {"kind": "power"}), ""
        if net.is_analog and pin is net.pins[0]:
            return {"kind": "analog", "node": self.terminal(net.ports[0])}, ""
        if bits := net.core_bits("inout"):
            return {
                "kind": "passthrough",
                "core": bits[0],
            }, "CHECK: an inout of the core gets no boundary cell"
        if bits := net.core_bits("output"):
            return {"kind": "output", "core": bits[0]}, ""
        if (bit := net.core_driver) and pin is net.pins[0]:
            return {"kind": "clock" if bit in clocks else "input", "core": bit}, ""
        if pin is not net.pins[0]:
            return {"kind": "power"}, "CHECK: on the same net as another pin, so it gets no cell"
        if pin.direction == "input":
            return {"kind": "input", "core": ""}, "not used"
        return {"kind": "power"}, "not connected"

    def ties(self) -> dict[str, int]:
        """The inputs of the core that are on a supply or a constant."""
        links = self.chip.core.links if self.chip.core else []
        rails = self.chip.rails
        return {
            link.bit: rails[link.net] for link in links if link.net in rails and link.direction == "input"
        }

    def open_ports(self) -> list[str]:
        """Those of the core with bits that lead nowhere."""
        core = self.chip.core
        used = {
            link.bit
            for name, net in self.nets.items()
            for link in net.links
            if net.pins or net.ports or name in self.chip.rails
        }
        return [port.name for port in core.ports if not used.issuperset(port.bits)] if core else []

    def connections(self) -> Iterator[Table]:
        yield from self._from_core()
        yield from self._to_core()
        for net in self.signals.values():
            source, *others = self._terminals(net) or [""]
            if others and not net.core_driver:
                is_sure = net.ports[0].guess.is_sure or net.pins
                yield table(
                    {"from": source, "to": one_or_list(others)}, "" if is_sure else "CHECK: the direction"
                )

    def _by_port(self, nets: dict[str, DraftNet]) -> Iterator[list[tuple[str, DraftNet]]]:
        for port in self.chip.core.ports if self.chip.core else ():
            yield [(bit, nets[bit]) for bit in port.bits if bit in nets]

    def _from_core(self) -> Iterator[Table]:
        driven = {net.core_driver: net for net in self.signals.values() if net.core_driver and net.ports}
        for bits in self._by_port(driven):
            targets = {bit: self._terminals(net) for bit, net in bits}
            for is_single, run in groupby(targets, key=lambda bit: len(targets[bit]) == 1):
                if is_single:
                    sources = list(run)
                    yield _connection(self._of_core(sources), sliced([targets[bit][0] for bit in sources]))
                else:
                    yield from (_connection(self._of_core([bit]), targets[bit]) for bit in run)

    def _to_core(self) -> Iterator[Table]:
        captured = {bit: net for net in self.signals.values() for bit in net.captures}
        for bits in filter(None, self._by_port(captured)):
            sources = sliced([self.terminal(net.ports[0]) for _, net in bits])
            yield _connection(sources, self._of_core([bit for bit, _ in bits]))

    def _of_core(self, bits: Sequence[str]) -> list[str]:
        return [f"core.{name}" for name in self.core_names(bits)]

    def supplies(self) -> Iterator[Table]:
        taken: set[str] = set()
        for name, level in self.chip.rails.items():
            net, feeds_core = self.nets.get(name, DraftNet()), name == self.chip.core_supply
            # A supply that no source feeds is made on the chip, and is the block's own affair.
            ports = sorted(net.ports, key=lambda port: port.guess.kind != "supply")
            fed = self._terminals(DraftNet(ports=ports)) if self.stimuli.source_on(name) else []
            fed = ["core", *fed] if feeds_core else fed
            if not level or not (len(fed) > 1 or feeds_core):
                continue
            pins = (pin.name for pin in net.pins if pin.direction != "output")
            label = next((each for each in pins if each.lower() not in taken), name)
            taken.add(label.lower())
            volts = None if len(fed) > 1 else self.bench.volts.get(name)
            is_guess = volts and not self.bench.is_users and not (self.chip.core and self.chip.core.liberty)
            yield table(
                {"name": label, "to": fed, "voltage": volts}, "CHECK: the voltage" if is_guess else ""
            )


def _connection(sources: Sequence[str], targets: Sequence[str]) -> Table:
    return table({"from": one_or_list(sources), "to": one_or_list(targets)})
