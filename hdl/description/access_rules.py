"""What makes a description of test access unusable."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import get_args

from dftcore.errors import InputError, suggest
from hdl.description.access_layout import AccessLayout
from hdl.description.core import Core, CoreBit
from hdl.description.instrument import Register
from hdl.description.names import RESERVED, is_identifier
from hdl.description.pins import CELL_CHOICES, Pin, PinKind

MAX_PINS = 100_000
MAX_IR_LENGTH = 64
MAX_FIELD_WIDTH = 65_536
OPTIONAL_INSTRUCTIONS = ("INTEST", "CLAMP", "HIGHZ", "PROBE")
FORBIDDEN_MANUFACTURER = 0x7F

_CORE_KEYS = {
    "input": ("to_core",),
    "clock": ("to_core",),
    "output": ("from_core",),
    "tristate": ("from_core", "enable"),
    "open_drain": ("to_core", "from_core", "enable"),
    "bidir": ("to_core", "from_core", "enable"),
    "passthrough": ("to_core", "from_core"),
}


class SettingError(InputError):
    """An error about the setting `key`, so that a reader can add the file and line."""

    key = ""


class PinError(SettingError):
    """An error about the key `key` of pin number `index`."""

    index = 0


@contextmanager
def _setting(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        located = SettingError(error.cause, hint=error.hint)
        located.key = key
        raise located from None


@contextmanager
def _about(index: int, pin: Pin, key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        located = PinError(f"pin '{pin.name}': {error.cause}", hint=error.hint)
        located.index, located.key = index, key
        raise located from None


def check_access(access: AccessLayout) -> None:
    if len(access.pins) > MAX_PINS:
        raise InputError(f"{len(access.pins)} pins are over the limit of {MAX_PINS}")
    for key, check in (
        ("idcode", _check_codes),
        ("register", _check_registers),
        ("runbist", _check_runbist),
        ("opcodes", _check_opcodes),
        ("ties", _check_ties),
    ):
        with _setting(key):
            check(access)
    _check_pins(access)
    if not access.cells:
        raise InputError("no pin has a boundary cell", hint="List at least one digital or analog signal pin.")


def _check_codes(access: AccessLayout) -> None:
    for key, code in (("idcode", access.idcode), ("usercode", access.usercode)):
        if code is not None and not 0 <= code < 1 << 32:
            raise InputError(f"the {key} {code:#x} does not fit in 32 bits")
    if access.idcode is None:
        if access.usercode is not None:
            raise InputError("a usercode needs an idcode", hint="Give both or neither.")
    elif not access.idcode & 1:
        raise InputError(f"the idcode {access.idcode:#010x} is even", hint="Bit 0 must be 1.")
    elif access.idcode >> 1 & 0x7FF == FORBIDDEN_MANUFACTURER or access.idcode == 0xFFFFFFFF:
        cause = f"the idcode {access.idcode:#010x} is one that tools take for the end of the chain"
        raise InputError(cause, hint="Use another manufacturer code in bits 11 to 1.")
    for name in access.optional:
        if name.upper() not in OPTIONAL_INSTRUCTIONS:
            cause = f"'{name}' is not an optional instruction"
            raise InputError(cause, hint=suggest(name, OPTIONAL_INSTRUCTIONS))


def _check_name(what: str, name: str, seen: set[str]) -> None:
    if not is_identifier(name):
        hint = "Use letters, digits and single underscores, with a letter first."
        raise InputError(f"'{name}' cannot be the name of {what}", hint=hint)
    if name.lower() in seen:
        raise InputError(f"'{name}' is taken, and cannot be the name of {what}", hint="Choose another.")
    seen.add(name.lower())


def _check_registers(access: AccessLayout) -> None:
    instruments: set[str] = set()
    registers = set(RESERVED)
    for instrument in access.instruments:
        _check_name("an instrument", instrument.name, instruments)
        for register in instrument.registers:
            _check_name("a register", register.name, registers)
            _check_fields(register)
            for field in register.fields:
                if field.core is not None:
                    _check_reference(access, field.core, field.width, must_be_input=field.kind == "control")


def _check_reference(access: AccessLayout, reference: str, width: int, must_be_input: bool) -> None:
    if access.core is None:
        raise InputError(f"'{reference}' should be a port of the core, but there is no core")
    bits = access.core.bits(reference)
    if len(bits) != width:
        raise InputError(f"'{reference}' has {len(bits)} bits, where {width} are needed")
    if bits[0][0].direction == "inout" or (must_be_input and bits[0][0].direction != "input"):
        raise InputError(f"'{reference}' is an {bits[0][0].direction} of the core")


def _check_ties(access: AccessLayout) -> None:
    if access.core is None:
        return
    for reference, value in access.core.ties.items():
        width = max(len(access.core.bits(reference)), value.bit_length())
        _check_reference(access, reference, width, must_be_input=True)


def _check_runbist(access: AccessLayout) -> None:
    if sum(instrument.runbist is not None for instrument in access.instruments) > 1:
        raise InputError("two instruments claim RUNBIST", hint="It can select only one register.")
    if runbist := access.runbist:
        if runbist.register.upper() not in access.registers:
            cause = f"RUNBIST selects '{runbist.register}', which is not a register"
            raise InputError(cause, hint=suggest(runbist.register, access.registers))
        if runbist.start is not None:
            _check_reference(access, runbist.start, 1, must_be_input=True)
        widths = {field.name: field.width for field in access.registers[runbist.register.upper()].fields}
        for name, value in runbist.expect.items():
            if name not in widths:
                raise InputError(f"RUNBIST expects an unknown field '{name}'", hint=suggest(name, widths))
            if value >> widths[name]:
                raise InputError(f"RUNBIST expects {value} of '{name}', which has {widths[name]} bits")


def _check_fields(register: Register) -> None:
    if bool(register.fields) == (register.serial_length > 0):
        raise InputError(f"register '{register.name}' needs either fields or a serial length")
    names: set[str] = set()
    for field in register.fields:
        _check_name(f"a field of '{register.name}'", field.name, names)
        if not 1 <= field.width <= MAX_FIELD_WIDTH:
            raise InputError(f"field '{field.name}' must have 1 to {MAX_FIELD_WIDTH} bits")
        if field.reset >> field.width:
            raise InputError(f"the reset value of field '{field.name}' does not fit in {field.width} bits")


def _check_opcodes(access: AccessLayout) -> None:
    if access.ir_length > MAX_IR_LENGTH:
        raise InputError(f"the instruction register is over the limit of {MAX_IR_LENGTH} bits")
    for name, code in access.fixed_opcodes.items():
        if name not in access.instructions:
            cause = f"there is an opcode for '{name}', which is not an instruction of this chip"
            raise InputError(cause, hint=suggest(name, access.instructions))
        if code < 0 or (name == "BYPASS" and code != (1 << access.ir_length) - 1):
            raise InputError(f"{code} cannot be the opcode of {name}", hint="BYPASS is always all ones.")
    owners: dict[int, str] = {}
    for name, instruction in access.instructions.items():
        if (owner := owners.setdefault(instruction.opcode, name)) != name:
            raise InputError(f"{owner} and {name} have the same opcode", hint="Change one.")


def _check_pins(access: AccessLayout) -> None:
    by_name: dict[str, Pin] = {}
    numbers = {number.upper(): name for name, number in access.test_pin_numbers.items()}
    fed: dict[CoreBit, str] = {}
    groups: dict[str, Pin] = {}
    if access.core:
        sources = [(port, "a tie") for port in access.core.ties]
        for name, register in access.registers.items():
            controls = (field for field in register.fields if field.kind == "control")
            sources += [(field.core, f"{name}.{field.name}") for field in controls if field.core]
        fed = {bit: source for port, source in sources for bit in access.core.bits(port)}
    for index, pin in enumerate(access.pins):
        with _about(index, pin, "name"):
            if not pin.name.strip() or pin.name in by_name:
                raise InputError("the name is empty or used twice", hint="Give each pin its own name.")
            by_name[pin.name] = pin
        with _about(index, pin, "kind"):
            if pin.kind not in get_args(PinKind):
                raise InputError(f"'{pin.kind}' is not a kind", hint=suggest(pin.kind, get_args(PinKind)))
        with _about(index, pin, "number"):
            claim_numbers(pin.name, pin.number, numbers)
        with _about(index, pin, "cell"):
            _check_cell(pin, "INTEST" in access.instructions)
        for key in ("to_core", "from_core", "enable"):
            with _about(index, pin, key):
                _check_core_bit(pin, key, access.core, fed)
        with _about(index, pin, "tie"):
            _check_tie(pin)
        with _about(index, pin, "kind"):
            _check_complete(pin)
        with _about(index, pin, "control"):
            _check_group(pin, groups)
    legs: set[str] = set()
    for index, pin in enumerate(access.pins):
        with _about(index, pin, "pair"):
            _check_pair(pin, by_name, legs)


def claim_numbers(name: str, numbers: str | None, owners: dict[str, str]) -> None:
    for number in (numbers or "").upper().replace(",", " ").split():
        if not (number.isascii() and number.isdigit()) and not is_identifier(number):
            raise InputError(f"'{number}' is not a package pin", hint="Write it like 12 or A3.")
        if (owner := owners.setdefault(number, name)) != name:
            raise InputError(f"package pin {number} already belongs to '{owner}'")


def _check_cell(pin: Pin, has_intest: bool) -> None:
    choices = CELL_CHOICES.get(pin.kind, ())
    if pin.cell is not None and pin.cell not in choices:
        hint = f"Use {' or '.join(choices)}." if choices else "Leave the cell out."
        raise InputError(f"a pin of kind {pin.kind} cannot have a {pin.cell} cell", hint=hint)
    if has_intest and (pin.kind, pin.cell) in (("input", "BC_4"), ("output", "BC_2")):
        hint = "Use BC_1, or leave INTEST out of the optional instructions."
        raise InputError(f"a {pin.cell} cell on an {pin.kind} cannot serve INTEST", hint=hint)


def _check_core_bit(pin: Pin, key: str, core: Core | None, fed: dict[CoreBit, str]) -> None:
    reference = getattr(pin, key)
    if reference is None:
        return
    if key not in _CORE_KEYS.get(pin.kind, ()):
        raise InputError(f"a pin of kind {pin.kind} has no {key}", hint="Remove it, or change the kind.")
    if core is None:
        raise InputError(f"it names the port '{reference}', but there is no core", hint=f"Remove {key}.")
    bits = core.bits(reference)
    port = bits[0][0]
    if len(bits) != 1:
        hint = f"Name one bit, or give the pin a range: {pin.name}[{len(bits) - 1}:0]."
        raise InputError(f"'{reference}' has {len(bits)} bits", hint=hint)
    if port.direction == "inout":
        if pin.kind != "passthrough":
            hint = "Split it into input, output and enable ports, or use the kind passthrough."
            raise InputError(f"no cell can be put on the core's inout port '{port.name}'", hint=hint)
    elif (port.direction == "input") != (key == "to_core"):
        raise InputError(f"'{reference}' is an {port.direction} of the core", hint="Check the pin's kind.")
    if port.direction != "output" and (owner := fed.setdefault(bits[0], pin.name)) != pin.name:
        raise InputError(f"'{reference}' is already fed by '{owner}'")


def _check_tie(pin: Pin) -> None:
    if pin.tie not in (None, 0, 1):
        raise InputError(f"{pin.tie} is not a level", hint="Give 0 or 1.")
    if pin.tie is not None and (pin.kind != "output" or pin.from_core):
        raise InputError("only an output that the core does not drive can be tied", hint="Remove it.")


def _check_complete(pin: Pin) -> None:
    if pin.kind == "passthrough" and pin.to_core and pin.from_core:
        raise InputError("a passthrough pin has either to_core or from_core")
    if not (pin.to_core or pin.from_core or pin.enable):
        return
    if pin.kind in ("tristate", "bidir") and not (pin.from_core and pin.enable):
        hint = "Name the core's data output and the output that enables the driver."
        raise InputError(f"a {pin.kind} pin needs both from_core and enable", hint=hint)
    if pin.kind == "open_drain" and not (pin.from_core or pin.enable):
        raise InputError("an open_drain pin needs from_core or enable")


def _check_group(pin: Pin, groups: dict[str, Pin]) -> None:
    if pin.control is None:
        return
    if pin.kind not in ("tristate", "bidir"):
        raise InputError(f"a pin of kind {pin.kind} has no control cell to share")
    first = groups.setdefault(pin.control, pin)
    if (first.enable, first.enable_low) != (pin.enable, pin.enable_low):
        raise InputError(f"it shares a control cell with '{first.name}', but not its enable")


def _check_pair(pin: Pin, by_name: dict[str, Pin], legs: set[str]) -> None:
    if pin.pair is None:
        return
    if pin.pair not in by_name:
        raise InputError(f"there is no pin '{pin.pair}'", hint=suggest(pin.pair, by_name))
    if not pin.has_abm or by_name[pin.pair].kind != pin.kind:
        raise InputError("both legs of a pair must be analog pins, or both test points")
    if pin.pair == pin.name or legs & {pin.name, pin.pair}:
        raise InputError("a pin can be one leg of one pair", hint="Give pair on the positive leg only.")
    legs |= {pin.name, pin.pair}
