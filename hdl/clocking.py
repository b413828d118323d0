"""Clock domains made of a component's own ports."""

from __future__ import annotations

from typing import Literal

from amaranth import ClockDomain, Module, Value


def add_domain(
    m: Module, name: str, clock: Value, reset: Value | None = None, edge: Literal["pos", "neg"] = "pos"
) -> None:
    """Define `m.d[name]` for this module and those below it. `reset` is asynchronous and active high."""
    domain = ClockDomain(name, clk_edge=edge, reset_less=reset is None, async_reset=reset is not None)
    m.domains += domain
    m.d.comb += domain.clk.eq(clock)
    if reset is not None:
        m.d.comb += domain.rst.eq(reset)
