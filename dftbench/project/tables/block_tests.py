"""Operating points for a group of blocks: with the core's outputs and the analog inputs low and high."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import product

from tomlkit.items import Table

from dftbench.project.circuit.stimuli import BenchStimuli
from dftbench.project.netlist.bench import GUESSED_VOLTS, is_control
from dftbench.project.netlist.model import DraftBlock
from dftbench.project.tables.groups import BlockGroup
from dftbench.project.tables.wiring import WiringTables
from dftcore.analog.expressions import PROBE
from dftcore.toml_items import table

MOST_CONTROLS = 16
"""With more controls than this, all low or all high is unlikely to be a state that the block is made for."""
_LOW, _HIGH = 0.3, 0.7


def tested_block(group: BlockGroup) -> DraftBlock:
    """The one whose table holds the group's tests."""
    seen = [*group.outputs, *group.captured]
    return group.nets[seen[0]].ports[0].block if seen else group.blocks[0]


def operating_points(group: BlockGroup, wiring: WiringTables, code: Collection[str]) -> Iterator[Table]:
    """`code` has the bits of the core that a converter's test sets."""
    chip, stimuli, block = wiring.chip, wiring.stimuli, tested_block(group)
    supplies = [net for each in group.blocks for net in each.nets.values() if chip.rails.get(net)]
    feeding = (stimuli.source_on(net) for net in supplies)
    readings = [f"v({net})" for net in group.outputs]
    readings += [f"i({each.path})" for each in feeding if each and each.kind == "vsource"]
    readings = list(
        dict.fromkeys(filter(PROBE.fullmatch, readings or [f"v({net})" for net in group.captured]))
    )
    volts = next((wiring.bench.volts[net] for net in supplies if net in wiring.bench.volts), GUESSED_VOLTS)
    swings = _swings(group, stimuli, volts)
    if not readings or not (supplies or swings or group.captured or group.controls.keys() - code or not code):
        return
    for (state, core), (swing, sources) in product(
        _states(group, wiring).items(), (swings or {"": {}}).items()
    ):
        name = "_".join(filter(None, [block.name, state, swing])) if state or swing else f"{block.name}_dc"
        measures = [{"name": f"{name} {reading}", "spice": reading} for reading in readings]
        test = {"name": name, "analysis": "op", "core": core or None, "sources": sources or None}
        yield table(test | {"measure": measures}, "CHECK: is this a state that the block is made for?")


def _states(group: BlockGroup, wiring: WiringTables) -> dict[str, dict[str, int]]:
    controls = group.controls
    if not controls or len(controls) > MOST_CONTROLS or wiring.chip.core is None:
        return {"": {}}
    high: dict[str, int] = {}
    for port in wiring.chip.core.ports:
        bits = [bit for bit in port.bits if bit in controls]
        high |= {port.name: (1 << port.width) - 1} if bits == port.bits else dict.fromkeys(bits, 1)
    return {"zeros": dict.fromkeys(high, 0), "ones": high}


def _swings(group: BlockGroup, stimuli: BenchStimuli, volts: float) -> dict[str, dict[str, float]]:
    """The signal inputs go down and up, an inverting one against the others. References stay."""
    levels: dict[str, tuple[float, float]] = {}
    for name in group.inputs:
        port, source = group.nets[name].ports[0], stimuli.source_on(name)
        roles = port.block.roles.table(port.block.guesses)
        is_signal = port.node in (roles.get(role) for role in ("input", "noninverting", "inverting"))
        if is_signal and source and source.kind == "vsource" and not is_control(port):
            shares = (_HIGH, _LOW) if port.node == roles.get("inverting") else (_LOW, _HIGH)
            levels[source.path] = round(shares[0] * volts, 3), round(shares[1] * volts, 3)
    return {
        swing: {source: pair[side] for source, pair in levels.items()}
        for side, swing in enumerate(("low", "high"))
        if levels
    }
