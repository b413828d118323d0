"""The defects of the test circuitry itself."""

from __future__ import annotations

from bist.analog.lab import INSTANCE
from bist.analog.selftest import SelfTest
from dftcore.analog import Defect, DefectSettings, list_defects


def own_defects(test: SelfTest, settings: DefectSettings) -> list[Defect]:
    """Shorts and opens of its real parts, stuck switches, and macro-models stuck at either rail."""
    deck, netlist = test.insert(idle=True), test.netlist
    shared = {name: getattr(settings, name) for name in ("short", "open", "gate_open", "open_capacitance")}
    parts = [f"{INSTANCE}.{part}" for part in netlist.parts]
    defects = (
        list(list_defects(deck, DefectSettings(weights="uniform", **shared), parts).defects) if parts else []
    )
    for name, formulas in netlist.stuck.items():
        path = f"{INSTANCE}.{name}"
        for state, formula in formulas.items():
            defects.append(Defect(f"{path}:stuck_{state}", "mutant", path, changes=((path, formula),)))
    return defects
