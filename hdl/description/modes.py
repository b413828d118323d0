"""Mode signals and analog switch patterns, as plain data. Modelled on IEEE 1149.4."""

from __future__ import annotations

from hdl.description.instrument import Mode

MODE_SIGNALS: dict[str, tuple[Mode, ...]] = {
    "functional": ("normal", "probe"),
    "drive_pins": ("extest", "intest", "isolate"),
    "drive_core": ("intest", "isolate"),
    "extest": ("extest",),
    "highz": ("highz",),
}
"""The modes in which each control signal of the digital cells is high."""

ANALOG_MODE_SIGNALS: dict[str, tuple[Mode, ...]] = {
    "m1": ("extest", "isolate", "highz"),
    "m2": ("extest", "isolate", "probe", "intest"),
}

ABM_PATTERNS: tuple[frozenset[str], ...] = tuple(
    frozenset(f"{source} {buses}".split())
    for source in ("", "sg", "sl", "sh", "sd")
    for buses in ("", "sb2", "sb1", "sb1 sb2")
)
"""The closed switches of patterns P0 to P19."""

TBIC_PATTERNS: tuple[frozenset[str], ...] = tuple(
    frozenset(closed.split())
    for closed in (
        "s9 s10",
        "s6 s9",
        "s5 s10",
        "s5 s6",
        "s3 s4 s9 s10",
        "s2 s3 s9 s10",
        "s1 s4 s9 s10",
        "s1 s2 s9 s10",
        "s6 s7 s9",
        "s5 s8 s10",
    )
)
"""The closed switches of patterns P0 to P9."""


def abm_pattern(code: int, mode: Mode) -> int | None:
    """The pattern that the code C D B1 B2 selects; None for a code that must not be loaded."""
    if mode in ("extest", "isolate"):
        return code
    if mode in ("probe", "intest"):
        return 16 + code if code < 4 else None
    return 0 if mode == "highz" else 16


def tbic_pattern(code: int, mode: Mode) -> int | None:
    """The pattern that the code Ca Co D1 D2 selects; None for a code that must not be loaded."""
    if mode in ("extest", "isolate"):
        return code if code < 8 else {0b1001: 8, 0b1010: 9}.get(code)
    if mode in ("probe", "intest"):
        return code if code < 4 else None
    return 0
