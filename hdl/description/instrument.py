"""Instruments: hardware that plugs in behind user registers of the TAP.

An instrument is an Amaranth `wiring.Component` whose ports are all plain `In(n)` and `Out(n)`. Clocks and
resets are ports too; make domains of them with `hdl.clocking.add_domain`. The Verilog has no initial
values, so a flip-flop is X until it is reset or loaded.

A port that has the name of a field is joined to that field. `Instrument.ports` joins the others.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Mode = Literal["normal", "extest", "intest", "isolate", "probe", "highz"]
"""What an instruction does to the boundary.

    mode     output pins       core inputs       ABMs and TBIC
    normal   the core          the pins          pin on the core, buses parked
    extest   update stages     the pins          as their cells say, core disconnected
    intest   update stages     update stages     pin on the core, buses as the cells say
    isolate  update stages     update stages     as extest (the mode of RUNBIST)
    probe    the core          the pins          as intest
    highz    floating          the pins          everything open
"""


@dataclass(frozen=True)
class Field:
    """Bits of a register.

    A `control` field changes on the falling edge of TCK in Update-DR, holds under other instructions,
    returns to `reset` in Test-Logic-Reset, and captures its own value. A `status` field is captured on the
    rising edge that leaves Capture-DR. A field that no port of the component takes is joined to the port
    `core` of the core, or else becomes the top-level port `<register>_<field>`, in lower case.
    """

    name: str
    width: int = 1
    kind: Literal["control", "status"] = "control"
    reset: int = 0
    core: str | None = None


@dataclass(frozen=True)
class Register:
    """A data register, and the instruction of the same name. The first field is nearest TDO.

    With `serial_length` and no fields, the instrument does the shifting, from `Tap("tdi")` to a `SerialOut`.
    """

    name: str
    fields: Sequence[Field] = ()
    serial_length: int = 0
    mode: Mode = "normal"
    opcode: int | None = None

    @property
    def length(self) -> int:
        return self.serial_length or sum(field.width for field in self.fields)

    @property
    def offsets(self) -> dict[str, int]:
        """Each field's lowest bit."""
        offsets, position = {}, 0
        for entry in self.fields:
            offsets[entry.name] = position
            position += entry.width
        return offsets


@dataclass(frozen=True)
class RunBist:
    """RUNBIST selects `register`; after `cycles` of TCK in Run-Test/Idle a good chip gives `expect`.

    An instrument runs while `Selected("RUNBIST")` and `Tap("idle")`. Without a component, that condition
    drives the core's input `start`, or else the top-level port `runbist_run`.
    """

    register: str
    cycles: int
    expect: Mapping[str, int] = field(default_factory=dict)
    start: str | None = None


@dataclass(frozen=True)
class Tap:
    """An input from the TAP.

    `reset` is high in Test-Logic-Reset and comes from a flip-flop: use it as an asynchronous reset.
    `idle`, `capture`, `shift` and `update` are high in Run-Test/Idle and the DR states under any
    instruction. They are decoded from the state: sample them on an edge of TCK, never gate a clock with them.
    """

    signal: Literal["tck", "tdi", "reset", "idle", "capture", "shift", "update"]


@dataclass(frozen=True)
class Selected:
    """An input that is high under this instruction. It comes from a flip-flop on the falling edge of TCK."""

    instruction: str


@dataclass(frozen=True)
class SerialOut:
    """The output that is the last stage of a serial register. It changes on the rising edge of TCK."""

    register: str


@dataclass(frozen=True)
class TopPort:
    """A port of the chip's top level, such as one to or from an analog block. Inputs may be shared."""

    name: str


@dataclass(frozen=True)
class FromPin:
    """An input that follows a digital pin, ahead of its boundary cell: a clock, for one."""

    pin: str


@dataclass(frozen=True)
class Observe:
    """An input that follows ports of the core: `"so"`, `"q[3]"` or several, lowest bits first.

    An input of the core is seen as its pin supplies it, ahead of any `Drive`.
    """

    ports: str | Sequence[str]


@dataclass(frozen=True)
class Drive:
    """An output that replaces inputs of the core while the component's output `when` is high, or always.

    Otherwise the core sees its pin. Without one it sees 0 or, for a `mission` input, which something else on
    the chip has to drive, the top-level port `core_<name>`. Of several instruments, the last wins.
    """

    ports: str | Sequence[str]
    when: str | None = None
    mission: bool = False


Connection = Tap | Selected | SerialOut | TopPort | FromPin | Observe | Drive


@dataclass(frozen=True)
class Instrument:
    """`build` returns a fresh component; registers with nothing behind them need none."""

    name: str
    registers: Sequence[Register]
    build: Callable[[], Any] | None = None
    ports: Mapping[str, Connection] = field(default_factory=dict)
    runbist: RunBist | None = None
