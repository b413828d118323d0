"""Adding logic to a netlist, built from the cells of its own library."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count, product

from dftcore.digital.cells.expression import (
    FALSE,
    TRUE,
    Expr,
    choose,
    combine,
    literal,
    negate,
    pin,
    truth_table,
)
from dftcore.digital.cells.generic import MUX
from dftcore.digital.cells.library import Cell, with_supply
from dftcore.digital.netlist.model import HIGH, LOW, Instance, Netlist, NetlistPort, fresh_name
from dftcore.errors import InputError

Control = tuple[str, int]
"""A net and the value at which it acts."""


class NetlistEditor:
    """Edits a netlist in place. Methods that make a signal return its net, which is `out` if given."""

    def __init__(self, netlist: Netlist, prefix: str = "dft", added: bool = True) -> None:
        self.netlist, self.library, self._prefix, self._added = netlist, netlist.library, prefix, added
        self._taken = netlist.names()
        self._numbers = count(1)
        self._inverses: dict[str, str] = {}
        self._ties: dict[int, str] = {}
        cells = [instance for instance in netlist.instances.values() if instance.cell.outputs]
        connections = Counter(
            (supply, level, instance.pins[supply])
            for instance in cells
            for supply, level in instance.cell.supplies.items()
            if supply in instance.pins
        )
        self._supplies = {
            supply: (level, net, 2 * uses > len(cells))
            for (supply, level, net), uses in reversed(connections.most_common())
        }

    def name(self, wanted: str = "") -> str:
        """An unused name for a net or an instance."""
        return fresh_name(wanted or f"{self._prefix}_n{next(self._numbers)}", self._taken)

    def add_input(self, name: str) -> str:
        name = self.name(name)
        self.netlist.ports.append(NetlistPort(name, "input", added=self._added))
        return name

    def add_output(self, name: str, net: str) -> str:
        name = self.name(name)
        self.netlist.ports.append(NetlistPort(name, "output", added=self._added))
        self.netlist.aliases[name] = net
        return name

    def add(self, cell: Cell, pins: Mapping[str, str], name: str = "") -> Instance:
        name = self.name(name or f"{self._prefix}_g{next(self._numbers)}")
        instance = self.netlist.instances[name] = Instance(name, cell, dict(pins), self._added)
        self.power(instance)
        return instance

    def power(self, instance: Instance) -> None:
        """Connect the supply pins as those of the other cells are."""
        for supply, (level, net, is_usual) in self._supplies.items():
            if is_usual or supply in instance.cell.supplies:
                instance.cell = with_supply(instance.cell, supply, level)
                instance.pins.setdefault(supply, net)

    def detach(self, instance: Instance, output: str) -> tuple[str, str]:
        """Move an output pin to a new net. Returns that, and the old net, which now needs a driver."""
        old = instance.pins[output]
        instance.pins[output] = self.name()
        return instance.pins[output], old

    def constant(self, value: int) -> str:
        """A tie cell's output, or the literal if the library has none."""
        if value not in self._ties:
            self._ties[value] = HIGH if value else LOW
            for cell in self.library.choices:
                outputs = [name for name, term in cell.outputs.items() if term == (TRUE if value else FALSE)]
                if outputs and not cell.inputs:
                    self._ties[value] = self.name()
                    self.add(cell, {outputs[0]: self._ties[value]})
                    break
        return self._ties[value]

    def invert(self, net: str) -> str:
        """The inverse of a net; one inverter serves every caller."""
        if net in (LOW, HIGH):
            return self.constant(int(net == LOW))
        if net not in self._inverses:
            self._inverses[net] = self.gate("not", net)
            self._inverses[self._inverses[net]] = net
        return self._inverses[net]

    def level(self, control: Control, active: int) -> str:
        """A net that is at `active` exactly when `control` acts."""
        return control[0] if control[1] == active else self.invert(control[0])

    def gate(self, kind: str, *inputs: str, out: str | None = None) -> str:
        """`kind` is buf, not, and, or, xor, nand, nor or xnor, with any number of inputs."""
        op = {"nand": "and", "nor": "or", "xnor": "xor", "not": "and", "buf": "and"}.get(kind, kind)
        if len(inputs) > 2:
            halves = inputs[: len(inputs) // 2], inputs[len(inputs) // 2 :]
            inputs = tuple(half[0] if len(half) == 1 else self.gate(op, *half) for half in halves)
        function = combine(op, [pin(str(index)) for index in range(len(inputs))])
        function = negate(function) if kind in ("nand", "nor", "xnor", "not") else function
        if net := self._single_cell(function, inputs, out):
            return net
        if len(inputs) == 2 and op == "xor":
            first, other = inputs[0], self.invert(inputs[0])
            return self.mux(inputs[1], *((first, other) if kind == "xor" else (other, first)), out=out)
        raise self._missing("inverter" if len(inputs) == 1 else "two-input AND, OR, NAND or NOR gate")

    def mux(self, select: str, low: str, high: str, out: str | None = None) -> str:
        """`high` when `select` is 1, else `low`."""
        return self._single_cell(choose(pin("0"), pin("1"), pin("2")), (select, low, high), out) or self.gate(
            "nand", self.gate("nand", self.invert(select), low), self.gate("nand", select, high), out=out
        )

    def force(self, net: str, value: int, when: str) -> str:
        """`net`, but at `value` while `when` is 1."""
        return self.gate("or", net, when) if value else self.gate("and", net, self.invert(when))

    def _single_cell(self, function: Expr, inputs: tuple[str, ...], out: str | None) -> str | None:
        """Build `function` of pins "0", "1"... from one cell and inverters, at the least area."""
        names = [str(index) for index in range(len(inputs))]
        table, rows = truth_table(function, names), 1 << len(inputs)
        inverter = self.library.gate(1, 0b01)
        options = []
        flips = product(range(rows), (0, 1)) if inverter and (rows, table) != (2, 0b01) else [(0, 0)]
        for flipped, inverted in flips:
            wanted = sum((table >> (row ^ flipped) & 1 ^ inverted) << row for row in range(rows))
            if match := self.library.gate(len(inputs), wanted):
                extra = flipped.bit_count() + inverted
                area = match[0].area + (extra * inverter[0].area if inverter else 0)
                options.append((area, extra, flipped, inverted, match))
        if not options:
            return None
        *_, flipped, inverted, (cell, pins, output) = min(options, key=lambda option: option[:4])
        nets = [self.invert(net) if flipped >> index & 1 else net for index, net in enumerate(inputs)]
        result = self.name() if inverted or out is None else out
        self.add(cell, {**dict(zip(pins, nets, strict=True)), output: result})
        return self.gate("not", result, out=out) if inverted else result

    def flop(
        self,
        data: str,
        clock: Control,
        *,
        clear: Control | None = None,
        preset: Control | None = None,
        latch: bool = False,
        name: str = "",
        out: str | None = None,
    ) -> str:
        """A flop that fires as `clock` reaches its value, or a latch that is open at that value."""
        wanted = {"clock": clock, "data": (data, 1), "clear": clear, "preset": preset}
        inverter = self.library.gate(1, 0b01)
        options: list[tuple[bool, float, int, Cell, dict[str, Control]]] = []
        for cell in self.library.choices:
            shape = storage_pins(cell)
            if shape and cell.is_latch == latch and all(role in shape for role in wanted if wanted[role]):
                extra = sum(control[1] != shape[role][1] for role, control in wanted.items() if control)
                extra += cell.state_output() is None
                area = cell.area + (extra * inverter[0].area if inverter else 0)
                # An inverter in a clock is the last resort: it skews the tree.
                options.append((clock[1] != shape["clock"][1], area, len(options), cell, shape))
        if not options:
            needs = " and ".join(role for role in ("clear", "preset") if wanted[role])
            raise self._missing(("latch" if latch else "flop") + (f" with {needs}" if needs else ""))
        *_, cell, shape = min(options)
        pins = {}
        for role, (pin_name, active) in shape.items():
            control = wanted[role]
            pins[pin_name] = self.level(control, active) if control else self.constant(1 - active)
        direct = cell.state_output()
        result = out if direct and out else self.name()
        self.add(cell, {**pins, direct or cell.state_output(inverted=True) or "": result}, name)
        return result if direct else self.gate("not", result, out=out)

    def tristate(self, data: str, enable: str, out: str) -> str:
        for cell in self.library.choices:
            for output, floats in cell.three_state.items():
                passed, off = literal(cell.outputs[output]), literal(floats)
                if passed and off and len(cell.inputs) == 2 and not cell.storage:
                    pins = {
                        passed[0]: self.level((data, 1), passed[1]),
                        off[0]: self.level((enable, 0), off[1]),
                    }
                    self.add(cell, {**pins, output: out})
                    return out
        raise self._missing("tri-state buffer")

    def _missing(self, what: str) -> InputError:
        cause = f"the library '{self.library.name}' has no usable {what}"
        return InputError(cause, self.netlist.path, hint="Add a Liberty file that has one.")


def storage_pins(cell: Cell) -> dict[str, tuple[str, int]] | None:
    """For a plain flop or latch: the pin and active value of its clock, data and any clear and preset."""
    if cell.storage is None or not (cell.state_output() or cell.state_output(inverted=True)):
        return None
    roles = {role: literal(term) for role, term in cell.storage.functions.items() if term != FALSE}
    shape = {role: found for role, found in roles.items() if found}
    plain = len(shape) == len(roles) and sorted(name for name, _ in shape.values()) == sorted(cell.inputs)
    return shape if plain and "clock" in shape and "data" in shape else None


def map_generic_cells(netlist: Netlist, is_generic: Callable[[Cell], bool]) -> None:
    """Rebuild gates, muxes, tri-states and plain flops from the library's cells, one by one.

    The cell that takes over keeps the instance's name; inverters and further gates get new ones.
    """
    editor = NetlistEditor(netlist, "map", added=False)
    for old in [instance for instance in netlist.instances.values() if is_generic(instance.cell)]:
        cell = old.cell
        del netlist.instances[old.name]
        ((output, function),) = cell.outputs.items()
        out = old.pins.get(output) or editor.name()
        if shape := storage_pins(cell):
            roles = {role: (old.net(name), active) for role, (name, active) in shape.items()}
            data, clock = editor.level(roles.pop("data"), 1), roles.pop("clock")
            editor.flop(
                data,
                clock,
                clear=roles.get("clear"),
                preset=roles.get("preset"),
                latch=cell.is_latch,
                out=out,
            )
        elif cell.three_state:
            (data, passes), (enable, floats) = (
                literal(function) or ("", 0),
                literal(cell.three_state[output]) or ("", 0),
            )
            editor.tristate(
                editor.level((old.net(data), passes), 1), editor.level((old.net(enable), floats), 0), out
            )
        elif cell.primitive:
            editor.gate(cell.primitive, *map(old.net, cell.inputs), out=out)
        elif cell is MUX:
            editor.mux(old.net("S"), old.net("A"), old.net("B"), out)
        else:
            hint = "Leave out the Liberty file, or start again from the design without scan."
            raise InputError(f"cannot map '{old.name}' ({cell.name}) to the library", netlist.path, hint=hint)
        newest = reversed(netlist.instances.values())
        heir = next(entry for entry in newest if (entry.cell.storage is None) == (cell.storage is None))
        netlist.instances[old.name] = replace(
            netlist.instances.pop(heir.name), name=old.name, added=old.added
        )
