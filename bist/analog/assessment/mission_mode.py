"""What the test circuitry does to the block while no test runs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bist.analog.block import BlockUnderTest
from bist.analog.lab import SWEEP, Array, Lab
from bist.analog.schemes.bands import Band
from bist.analog.selftest import SelfTest
from bist.analog.wiring import DEFAULT_PREFIX
from dftcore.analog import AnalogTest, Deck, Job

_SOURCE = "vbist_stimulus"
_DEAD = 0.05
"""Below this gain, as of a logic gate at rest, the response is only feed-through."""


@dataclass(frozen=True)
class MissionModeEffect:
    """With the circuitry against without it, in the block's bench; None where there is nothing to compare."""

    output_shift: float | None = None
    """Volts, at DC."""
    gain_change_db: float | None = None
    """The largest inside the -3 dB band."""
    bandwidth_change: float | None = None
    """A fraction."""
    supply_drop: float | None = None
    """Volts lost before the block's supply port."""
    added_current: float | None = None
    """More amperes from the supply. The macro-models count as switched off."""


@dataclass(frozen=True)
class _Behaviour:
    output: float | None
    supply: float
    current: float | None
    band: Band | None


def normal_effect(lab: Lab, test: SelfTest) -> MissionModeEffect:
    block = lab.block
    if port := block.signal_input:
        fed = block.cut(port, "bist_fed")
        deck = fed.deck.with_lines(f"{_SOURCE} bist_fed {block.nets[port]} 0")
        block = replace(fed, deck=deck)
    tested = replace(test, block=block).insert(idle=True)
    supply = block.supply_net
    if block.ports("supply") and block.port("supply") in test.netlist.cuts:
        supply = f"{DEFAULT_PREFIX}_cut{test.netlist.cuts.index(block.port('supply'))}"
    before, after = (
        _behaviour(lab, block, block.deck, block.supply_net),
        _behaviour(lab, block, tested, supply),
    )
    if before is None or after is None:
        return MissionModeEffect()
    gain, bandwidth = _band_changes(before.band, after.band) if before.band and after.band else (None, None)
    return MissionModeEffect(
        _change(before.output, after.output),
        gain,
        bandwidth,
        before.supply - after.supply,
        _change(before.current, after.current),
    )


def _change(before: float | None, after: float | None) -> float | None:
    return None if before is None or after is None else after - before


def _band_changes(before: Band, after: Band) -> tuple[float, float | None]:
    low, high = before.edges
    # A passive high-pass has no upper edge, but no use for the gigahertz in the sweep either.
    passing = (before.frequencies >= (low or 0)) & (before.frequencies <= (high or 100 * (low or 1e4)))
    changes = 20 * np.log10(np.abs(after.gains[passing] / before.gains[passing]) + 1e-30)
    old, new = before.edges[1], after.edges[1]
    return float(changes[np.abs(changes).argmax()]), new / old - 1 if old and new else None


def _behaviour(lab: Lab, block: BlockUnderTest, deck: Deck, supply_net: str) -> _Behaviour | None:
    sources = (each for each in block.deck.devices if each.kind == "vsource" and not each.parent)
    source = next((each.path for each in sources if each.nets["p"] == block.supply_net), None)
    output = next((f"v({block.nets[port]})" for port in block.ports("output")), None)
    if len(block.ports("output")) == 2:
        output = f"v({','.join(block.nets[port] for port in block.ports('output'))})"
    probes = {"output": output, "supply": f"v({supply_net})", "current": source and f"i({source})"}
    jobs = [Job([AnalogTest(name="run", analysis="op")], waveforms=tuple(filter(None, probes.values())))]
    if output and block.signal_input:
        # The difference of the two leaves out the bench's own AC sources.
        sweep = [AnalogTest(name="run", analysis=SWEEP)]
        jobs += [Job(sweep, values={_SOURCE: f"dc 0 ac {size}"}, waveforms=(output,)) for size in (0, 1)]
    outcomes = lab.simulator.run(deck, jobs)
    if not all(outcome.ok for outcome in outcomes):
        return None
    vectors: list[dict[str, Array]] = [dict(outcome.waveforms["run"]) for outcome in outcomes]
    levels = {name: float(vectors[0][probe][0]) for name, probe in probes.items() if probe}
    band = Band(vectors[1]["x"], vectors[2][output] - vectors[1][output]) if output and vectors[1:] else None
    current = -levels["current"] if source else None
    return _Behaviour(
        levels.get("output"), levels["supply"], current, band if band and band.peak > _DEAD else None
    )
