"""A flat netlist of library cells, under the user's own names."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from dftcore.digital.cells.library import Cell, Library
from dftcore.errors import InputError

LOW, HIGH, FLOATING = "1'b0", "1'b1", "1'bz"
CONSTANT_NETS = (LOW, HIGH, FLOATING)
"""Net names that stand for 0, 1 and no known value, in that order."""


def bus_bits(name: str, left: int, right: int) -> list[str]:
    step = 1 if right >= left else -1
    return [f"{name}[{index}]" for index in range(left, right + step, step)]


@dataclass(frozen=True)
class NetlistPort:
    name: str
    direction: str
    """input, output or inout."""
    range: tuple[int, int] | None = None
    """The left and right index of a bus."""
    added: bool = False
    """A test pin that we added. It carries no faults."""

    @property
    def bits(self) -> list[str]:
        """Leftmost first: `a` for a scalar, `a[3]`, `a[2]`... for a bus."""
        return bus_bits(self.name, *self.range) if self.range else [self.name]

    @property
    def width(self) -> int:
        return abs(self.range[0] - self.range[1]) + 1 if self.range else 1


@dataclass(slots=True, eq=False)
class Instance:
    name: str
    cell: Cell
    pins: dict[str, str]
    """The net on each connected pin."""
    added: bool = False
    """Test logic that we inserted. It carries no faults."""
    parameters: str = ""
    """What follows `#` in Verilog: a black box's parameters, or a primitive's delay."""

    def net(self, pin: str) -> str:
        return self.pins.get(pin, FLOATING)

    def driven(self) -> Iterator[tuple[str, str]]:
        """Each connected output pin with its net."""
        return ((pin, self.pins[pin]) for pin in self.cell.outputs if pin in self.pins)


Terminal = tuple[Instance, str]


@dataclass(eq=False)
class Netlist:
    """Nets are one bit wide and known by name; an input port bit drives the net of its name.

    `aliases` holds the `assign` statements, each leading straight to a net that is no alias itself.
    Pins never name an alias.
    """

    name: str
    library: Library
    ports: list[NetlistPort] = field(default_factory=list)
    instances: dict[str, Instance] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    buses: dict[str, tuple[int, int]] = field(default_factory=dict)
    """The ranges of internal buses, kept for writing."""
    path: Path | None = None
    warnings: list[str] = field(default_factory=list)

    def copy(self) -> Netlist:
        instances = {name: replace(entry, pins=dict(entry.pins)) for name, entry in self.instances.items()}
        return replace(
            self,
            ports=list(self.ports),
            instances=instances,
            aliases=dict(self.aliases),
            buses=dict(self.buses),
            warnings=list(self.warnings),
        )

    @property
    def area(self) -> float:
        """In the Liberty file's unit; in gate equivalents without one."""
        return sum(instance.cell.area for instance in self.instances.values())

    @property
    def gate_equivalents(self) -> float | None:
        unit = self.library.gate_area
        return self.area / unit if unit else None

    @property
    def flops(self) -> list[Instance]:
        return [instance for instance in self.instances.values() if instance.cell.is_flop]

    def source(self, net: str) -> str:
        return self.aliases.get(net, net)

    def supplies(self) -> dict[str, int]:
        """The nets on cells' power and ground pins, with their logic values."""
        return {
            instance.pins[pin]: level
            for instance in self.instances.values()
            for pin, level in instance.cell.supplies.items()
            if pin in instance.pins
        }

    def supply_ports(self) -> dict[str, int]:
        supplies = self.supplies()
        return {bit: supplies[bit] for port in self.ports for bit in port.bits if bit in supplies}

    def signal_ports(self) -> tuple[list[str], list[str]]:
        """The input bits and the output bits. An inout is an output if the design can drive it."""
        supplies = self.supplies()
        driven = self.drivers() if any(port.direction == "inout" for port in self.ports) else {}
        inputs: list[str] = []
        outputs: list[str] = []
        for port in self.ports:
            for bit in port.bits:
                if port.direction == "output" or bit in driven or bit in self.aliases:
                    outputs.append(bit)
                elif bit not in supplies:
                    inputs.append(bit)
        return inputs, outputs

    def drivers(self) -> dict[str, list[Terminal]]:
        found: dict[str, list[Terminal]] = {}
        for instance in self.instances.values():
            for pin, net in instance.driven():
                found.setdefault(net, []).append((instance, pin))
        return found

    def loads(self) -> dict[str, list[Terminal]]:
        found: dict[str, list[Terminal]] = {}
        for instance in self.instances.values():
            for pin in instance.cell.inputs:
                if pin in instance.pins:
                    found.setdefault(instance.pins[pin], []).append((instance, pin))
        return found

    def names(self) -> set[str]:
        """Every name in use: nets and instances share one name space in Verilog."""
        taken = {net for instance in self.instances.values() for net in instance.pins.values()}
        taken.update(self.instances, self.aliases, self.aliases.values(), self.buses)
        taken.update(name for port in self.ports for name in (port.name, *port.bits))
        return taken

    def check(self) -> None:
        """Refuse a net with two drivers (tri-states aside) and a combinational loop."""
        drivers = self.drivers()
        fixed = {bit for port in self.ports if port.direction == "input" for bit in port.bits}
        for net, terminals in drivers.items():
            names = [f"{instance.name}/{pin}" for instance, pin in terminals]
            if net in fixed or net in CONSTANT_NETS:
                names.insert(0, "the input port" if net in fixed else "a constant")
            elif len(names) == 1 or all(pin in instance.cell.three_state for instance, pin in terminals):
                continue
            cause = f"net '{net}' has two drivers: {names[0]} and {names[1]}"
            raise InputError(cause, self.path, hint="Remove or rename one of them.")
        self._refuse_loops(drivers)

    def _refuse_loops(self, drivers: dict[str, list[Terminal]]) -> None:
        def sources(net: str) -> Iterator[str]:
            for instance, _ in drivers.get(net, ()):
                if instance.cell.storage is None and not instance.cell.opaque_because:
                    yield from map(instance.net, instance.cell.inputs)

        done: set[str] = set()
        for root in drivers:
            path = {} if root in done else {root: sources(root)}
            while path:
                for source in path[next(reversed(path))]:
                    if source in path:
                        loop = list(path)[list(path).index(source) :][::-1]
                        shown = " -> ".join([*loop, loop[0]][:9]) + (" -> ..." if len(loop) > 8 else "")
                        raise InputError(f"combinational loop through {shown}", self.path, hint=_LOOP_HINT)
                    if source not in done:
                        path[source] = sources(source)
                        break
                else:
                    done.add(path.popitem()[0])


_LOOP_HINT = "Break it with a flop, or make the module that holds it a black box."


def fresh_name(wanted: str, taken: set[str]) -> str:
    """`wanted`, or that with a number; the result is added to `taken`."""
    name, number = wanted, 0
    while name in taken:
        number += 1
        name = f"{wanted}_{number}"
    taken.add(name)
    return name
