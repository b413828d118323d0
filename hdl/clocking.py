"""Clock domains made of a component's own ports."""

from __future__ import annotations

from typing import Literal

from amaranth import ClockDomain, Module, Value


def add_domain(
    m: Module, name: str, clock: Value, reset: Value | None = None, edge: Literal["pos", "neg"] = "pos"
) -> None:
    """Define `m.d[name]`, which no module below may define again. `reset` is asynchronous, active high."""
    has_reset = reset is not None
    domain = ClockDomain(name, clk_edge=edge, reset_less=not has_reset, async_reset=has_reset, local=True)
    m.domains += domain
    m.d.comb += domain.clk.eq(clock)
    if reset is not None:
        m.d.comb += domain.rst.eq(reset)
