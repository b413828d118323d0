"""Checks of the boundary cells against the pins. Each yields the ways in which they differ from the BSDL."""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator, Mapping

from boundary_scan.protocol.device import PinCells
from boundary_scan.protocol.sequences import counting_sequence
from boundary_scan.protocol.steps import JtagScan, Response
from boundary_scan.sim.bench import Bench
from hdl.description.modes import ABM_PATTERNS, TBIC_PATTERNS, abm_pattern, tbic_pattern
from hdl.description.pins import ABM_SWITCHES, TBIC_SWITCHES
from hdl.description.tap_states import State


def _digital(bench: Bench) -> list[PinCells]:
    compliance = bench.device.bsdl.compliance
    return [pin for pin in bench.device.pins.values() if not pin.analog and pin.port not in compliance]


def _drivers(bench: Bench) -> list[PinCells]:
    pins = [pin for pin in _digital(bench) if pin.driver]
    for pin in pins:
        bench.drive(pin.name, None)
    return pins


def _bit(response: Response, cell: int) -> str:
    return "X" if response.unknown >> cell & 1 else str(response.value >> cell & 1)


def _differences(
    expected: Mapping[str, str], seen: Mapping[str, str], what: Mapping[str, str]
) -> Iterator[str]:
    """Compares the history of each signal, and names the signal whose history a wrong one has."""
    owners = {history: name for name, history in expected.items()}
    for name, history in seen.items():
        if history != expected[name]:
            if history == expected[name].translate(str.maketrans("01", "10")):
                yield f"{what[name]} is inverted"
            elif history in owners:
                yield f"{what[name]} has the values meant for {owners[history]}: are their cells swapped?"
            else:
                yield f"{what[name]} gave {history}, not {expected[name]}"


async def _load(bench: Bench, instruction: str = "EXTEST") -> None:
    await bench.jtag.run(bench.jtag.chain.apply(instruction))
    await bench.settle()


async def inputs(bench: Bench) -> AsyncIterator[str]:
    """Each input cell captures its own pin, under EXTEST and under SAMPLE."""
    jtag, legs = bench.jtag, bench.device.bsdl.differential
    listening = [pin for pin in _digital(bench) if pin.sense is not None and not pin.always_on]
    for instruction in ("EXTEST", "SAMPLE"):
        pins = [pin for pin in listening if instruction == "EXTEST" or pin.driver is None]
        expected = {pin.name: "" for pin in pins}
        seen = dict(expected)
        await _load(bench, instruction)
        for vector in counting_sequence(len(pins)):
            for pin, level in zip(pins, vector, strict=True):
                bench.drive(pin.name, level)
                if pin.port in legs and bench.has(legs[pin.port]):
                    bench.drive(legs[pin.port], 1 - level)
                expected[pin.name] += str(level)
            response = await jtag.scan(jtag.chain.scan())
            for pin in pins:
                seen[pin.name] += _bit(response, pin.sense or 0)
        for pin in pins:
            bench.drive(pin.name, None if pin.driver else 0)
        what = {pin.name: f"under {instruction}, cell {pin.sense} of the input {pin.name}" for pin in pins}
        for problem in _differences(expected, seen, what):
            yield problem


async def outputs(bench: Bench) -> AsyncIterator[str]:
    """Under EXTEST each output follows its own cell, and a cell that watches the pad sees it."""
    jtag, pins = bench.jtag, _drivers(bench)
    expected = {pin.name: "" for pin in pins}
    seen, read_back = dict(expected), {pin.name: "" for pin in pins if pin.sense_driven is not None}
    # Only the pulls give an open-drain pin its other level.
    bench.pull(True)
    for vector in counting_sequence(len(pins)):
        for pin, level in zip(pins, vector, strict=True):
            jtag.set_pin(pin.name, level)
            expected[pin.name] += str(level)
        await _load(bench)
        response = await jtag.scan(jtag.chain.scan()) if read_back else Response(0)
        for pin in pins:
            seen[pin.name] += bench.level(pin.name)
            if pin.sense_driven is not None:
                read_back[pin.name] += _bit(response, pin.sense_driven)
    what = {pin.name: f"the output {pin.name} (cell {pin.driver.number})" for pin in pins if pin.driver}
    for problem in _differences(expected, seen, what):
        yield problem
    what = {pin.name: f"while {pin.name} drives, cell {pin.sense_driven}" for pin in pins}
    for problem in _differences(seen, read_back, what):
        yield problem


async def _is_driven(bench: Bench, pins: list[PinCells]) -> dict[str, bool]:
    """A pin with a pull or a keeper never reads Z, so the tester tries to drive it both ways."""
    plain = ("Z", "WEAK0", "WEAK1", None)
    driven = {pin.name: bench.level(pin.name) != "Z" for pin in pins}
    pulled = [pin.name for pin in pins if pin.driver and pin.driver.disable_result not in plain]
    driven |= dict.fromkeys(pulled, False)
    for level in (0, 1, None) if pulled else ():
        for name in pulled:
            bench.drive(name, level)
        await bench.settle()
        driven |= {name: True for name in pulled if level is not None and bench.level(name) != str(level)}
    return driven


async def enables(bench: Bench) -> AsyncIterator[str]:
    """Each control cell turns its own pins on, and off with the disable value that the BSDL gives."""
    pins = [pin for pin in _drivers(bench) if not pin.always_on]
    controls = {pin.name: pin.driver.control for pin in pins if pin.driver}
    places = {cell: place for place, cell in enumerate(dict.fromkeys(controls.values()))}
    expected = dict.fromkeys(controls, "")
    seen = dict(expected)
    for vector in counting_sequence(len(places)):
        for pin in pins:
            on = vector[places[controls[pin.name]]]
            active = 1 - (pin.driver.disable_value or 0) if pin.driver and pin.open_drain else 1
            bench.jtag.set_pin(pin.name, active if on else None)
            expected[pin.name] += str(on)
        await _load(bench)
        for name, driven in (await _is_driven(bench, pins)).items():
            seen[name] += str(int(driven))
    what = {name: f"the enable of {name} (control cell {cell})" for name, cell in controls.items()}
    for problem in _differences(expected, seen, what):
        yield f"{problem}: is the disable value wrong?" if problem.endswith("inverted") else problem


async def update_timing(bench: Bench) -> AsyncIterator[str]:
    """The pins hold still through a scan, and change on the falling edge in Update-IR and Update-DR."""
    jtag, chain = bench.jtag, bench.jtag.chain
    pins = [pin.name for pin in _drivers(bench) if not pin.open_drain]
    for kind in ("IR", "DR") if pins else ():
        for name in pins:
            jtag.set_pin(name, int(bench.level(name) == "0"))
        if kind == "IR":
            await _load(bench, "PRELOAD")
        scan: JtagScan = chain.select("EXTEST") if kind == "IR" else chain.scan()
        start = bench.changes
        await jtag.scan(scan._replace(end=State[f"{kind}PAUSE"]))
        await jtag.clock(1)
        await bench.settle()
        shifted = bench.changes
        await jtag.clock(1)
        risen = bench.changes
        await bench.settle()
        fallen = bench.changes
        await jtag.idle(1)
        if shifted != start:
            yield f"pins changed during the {kind} scan, before its update"
        elif risen != shifted:
            yield f"pins changed on the rising edge into Update-{kind}, not on the falling edge within it"
        elif bench.changes != fallen:
            yield f"pins changed after Update-{kind}, not on the falling edge within it"
        elif fallen == risen:
            yield f"the pins did not change at all in Update-{kind}"


async def clamp_and_highz(bench: Bench) -> AsyncIterator[str]:
    """CLAMP holds the preloaded levels through DR scans, and HIGHZ lets every output go."""
    jtag, pins = bench.jtag, _drivers(bench)
    bench.pull(True)
    for level in (0, 1) if bench.device.has("CLAMP") else ():
        await _load(bench, "PRELOAD")
        for pin in pins:
            jtag.set_pin(pin.name, level)
        await _load(bench, "CLAMP")
        await jtag.scan(JtagScan("DR", 8, 0x00 if level else 0xFF))
        for pin in pins:
            if bench.level(pin.name) != str(level):
                yield f"under CLAMP, {pin.name} is {bench.level(pin.name)}, not {level}"
    if bench.device.has("HIGHZ"):
        bench.pull(False)
        await _load(bench, "HIGHZ")
        for name, driven in (await _is_driven(bench, pins)).items():
            if driven:
                yield f"under HIGHZ, {name} is still driven"


async def release(bench: Bench) -> AsyncIterator[str]:
    """A reset through TMS ends EXTEST: loading BYPASS afterwards has nothing left to change."""
    for level in (0, 1):
        for pin in _drivers(bench):
            bench.jtag.set_pin(pin.name, level)
        await _load(bench)
        await bench.jtag.reset(hard=False)
        before = bench.changes
        await bench.jtag.run([bench.jtag.chain.select("BYPASS")])
        if bench.changes != before:
            yield "Test-Logic-Reset did not return the pins to normal operation"
            return


def has_switches(bench: Bench) -> bool:
    return bench.device.tbic is not None and hasattr(bench.dut, "tbic_s1")


async def analog_switches(bench: Bench) -> AsyncIterator[str]:
    """Every ABM and the TBIC close the switches of the tables, for each code under each instruction."""
    jtag, device = bench.jtag, bench.device
    ports = list(device.bsdl.extension.abms)
    instructions = [name for name in device.bsdl.opcodes if name not in device.bsdl.private]
    for step in range(16):
        codes = {port: (step + place) % 16 for place, port in enumerate(ports)}
        jtag.set_tbic(step)
        for port, code in codes.items():
            jtag.set_abm(port, code)
        await _load(bench, "PRELOAD")
        for instruction in instructions:
            await jtag.run([jtag.chain.select(instruction)])
            mode = device.mode(instruction)
            blocks = [("tbic", step, tbic_pattern(step, mode), TBIC_PATTERNS, TBIC_SWITCHES)]
            blocks += [
                (port, code, abm_pattern(code, mode), ABM_PATTERNS, ABM_SWITCHES)
                for port, code in codes.items()
            ]
            for name, code, pattern, table, switches in blocks:
                levels = {switch: str(getattr(bench.dut, f"{name}_{switch}").value) for switch in switches}
                if pattern is not None and levels != {
                    switch: str(int(switch in table[pattern])) for switch in switches
                }:
                    closed = " ".join(switch.upper() for switch, level in levels.items() if level != "0")
                    wrong = f"closes {closed or 'nothing'}, not P{pattern}"
                    yield f"under {instruction}, code {code:04b} of {name} {wrong}"


async def digitisers(bench: Bench) -> AsyncIterator[str]:
    """The D cell of each ABM, and D1 and D2 of the TBIC, capture their own digitisers."""
    extension = bench.device.bsdl.extension
    cells = {port: numbers[1] for port, numbers in extension.abms.items()}
    cells |= dict(zip(("at1", "at2"), (extension.tbic or ())[2:], strict=True))
    expected = dict.fromkeys(cells, "")
    seen = dict(expected)
    await _load(bench)
    for vector in counting_sequence(len(cells)):
        for port, level in zip(cells, vector, strict=True):
            getattr(bench.dut, f"{port}_dig").value = level
            expected[port] += str(level)
        response = await bench.jtag.scan(bench.jtag.chain.scan())
        for port, cell in cells.items():
            seen[port] += _bit(response, cell)
    for problem in _differences(expected, seen, {port: f"the digitiser cell of {port}" for port in cells}):
        yield problem
