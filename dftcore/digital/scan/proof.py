"""SAT proofs about netlists: that scan off changes nothing, and that tri-state drivers never fight."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce

from dftcore.digital.cells.expression import Expr, X
from dftcore.digital.cells.library import STATE
from dftcore.digital.circuit.formula import TRUE, Formula
from dftcore.digital.netlist.model import Instance, Netlist, Terminal
from dftcore.digital.netlist.wiring import Wiring, evaluate_lazily


class _Logic:
    """A netlist's logic between its ports, stored bits, black boxes and tri-state nets, all free by name."""

    def __init__(self, formula: Formula, wiring: Wiring, held: Mapping[str, int]) -> None:
        self.formula, self.wiring = formula, wiring
        levels = {**wiring.constants, **held}
        self._nets = {net: TRUE if level else -TRUE for net, level in levels.items() if level != X}

    def net(self, net: str) -> int:
        return evaluate_lazily(net, self._nets, self._sources, self._compute, 0)

    def _sources(self, net: str) -> list[str]:
        driver = self.wiring.driver(net)
        return self.wiring.sources(net) if driver and driver[0].cell.storage is None else []

    def _compute(self, net: str) -> int:
        driver = self.wiring.driver(net)
        if driver is None or driver[1] in driver[0].cell.three_state:
            return self.formula.variable(("net", net))
        instance, output = driver
        function = instance.cell.outputs[output]
        return self.term(instance, function) if function else self.formula.variable((instance.name, output))

    def term(self, instance: Instance, term: Expr) -> int:
        formula = self.formula
        if term.op == "pin":
            if term.name == STATE:
                return formula.variable((instance.name, STATE))
            # 0 marks a net that is still being worked out: a loop through a clock gate.
            return self.net(instance.net(term.name)) or formula.variable(object())
        parts = [self.term(instance, part) for part in term.args]
        if not parts:
            return {"0": -TRUE, "1": TRUE}.get(term.op) or formula.variable(object())
        if term.op == "xor":
            return reduce(formula.differ, parts)
        return (
            -parts[0] if term.op == "not" else (formula.all_of if term.op == "and" else formula.any_of)(parts)
        )

    def ends(self) -> Iterator[tuple[str, int]]:
        """Everything that the logic feeds, by name."""
        netlist = self.wiring.netlist
        for port in self.wiring.outputs:
            yield f"output {port}", self.net(netlist.source(port))
        for instance in netlist.instances.values():
            cell = instance.cell
            kind = "latch" if cell.is_latch else "flop"
            for role, term in cell.storage.functions.items() if cell.storage else ():
                yield f"{role} of {kind} {instance.name}", self.term(instance, term)
            for name in cell.inputs if cell.opaque_because else ():
                yield f"pin {name} of {cell.name} {instance.name}", self.net(instance.net(name))
            for name, net in instance.driven() if cell.three_state else ():
                if (function := cell.outputs[name]) and name in cell.three_state:
                    yield f"value that {instance.name} drives on {net}", self.term(instance, function)
                    yield f"enable of {instance.name} on {net}", self.term(instance, cell.three_state[name])


def functional_differences(
    original: Netlist, changed: Netlist, held: Mapping[str, int], ignored: Sequence[str] = ()
) -> list[str]:
    """The places where `changed`, with inputs `held`, is not proved to act as `original` does.

    Compared, for all inputs and states: outputs (but the `ignored`), and the clock, data, set and reset of
    every flop and latch, black boxes' inputs and tri-state drivers. An empty list is a proof.
    """
    formula = Formula()
    before = dict(_Logic(formula, Wiring(original), held).ends())
    after = dict(_Logic(formula, Wiring(changed), held).ends())
    for port in ignored:
        before.pop(f"output {port}", None)
    new_drivers = [name for name in after if name.startswith("enable of ") and name not in before]
    return new_drivers + [
        name
        for name, literal in before.items()
        if name not in after or formula.can_be_true(formula.differ(literal, after[name])) is not False
    ]


def contended_buses(wiring: Wiring, held: Mapping[str, int]) -> dict[str, list[Terminal]]:
    """The nets with two drivers that some state and inputs may turn on together."""
    formula = Formula()
    logic = _Logic(formula, wiring, held)
    found = {}
    for net, drivers in wiring.drivers.items():
        earlier, fight = -TRUE, -TRUE
        for instance, output in drivers if len(drivers) > 1 else ():
            on = -logic.term(instance, instance.cell.three_state[output])
            fight = formula.any_of([fight, formula.all_of([earlier, on])])
            earlier = formula.any_of([earlier, on])
        if formula.can_be_true(fight) is not False:
            found[net] = drivers
    return found
