# amaranth: UnusedElaboratable=no
"""The module `<top>_jtag`: all the test logic of a chip, with no three-state drivers and no core.

The blocks are Amaranth components. They are joined in Verilog, one instance per cell, so that the work grows
in proportion to the pins and a reader finds each pin by its name.
"""

from __future__ import annotations

from dftcore.errors import InputError, suggest
from hdl.description.access import ChipAccess
from hdl.description.access_layout import TBIC_PORTS
from hdl.description.core import Port
from hdl.description.instrument import Selected
from hdl.description.pins import BoundaryCell, Pin
from hdl.jtag.analog_bus import AnalogBoundaryModule, AttachedModule, TestBusInterface
from hdl.jtag.cells import BC1, BC2, BC4, BC7
from hdl.jtag.tap import TestAccessPort
from hdl.verilog.instrument_wiring import InstrumentWiring
from hdl.verilog.logic_parts import LogicParts


class LogicBuilder(LogicParts):
    """Builds the module when it is made.

    Ports named `<pin>__pad_in`, `__pad_out` and `__pad_oe` go to the pads, and `core__<port>` to the core.
    The others, in `outer`, go to the top level as they are.
    """

    def __init__(self, access: ChipAccess) -> None:
        super().__init__(access)
        self._group_leaders: dict[str, Pin] = {}
        self._add_tap()
        self._add_boundary()
        for instrument in access.instruments:
            try:
                InstrumentWiring(self, instrument).add()
            except InputError as error:
                raise InputError(f"{instrument.name}: {error.cause}", hint=error.hint) from None
        if access.core:
            self.core.finish()

    @property
    def outer(self) -> list[Port]:
        return [port for name, port in self.module.ports.items() if "__" not in name]

    def _add_tap(self) -> None:
        access, module = self.access, self.module
        wanted = [link for owner in access.instruments for link in owner.ports.values()]
        flags = {link.instruction.upper() for link in wanted if isinstance(link, Selected)}
        if unknown := flags - access.instructions.keys():
            name = min(unknown)
            cause = f"an instrument waits for '{name}', which is not an instruction of this chip"
            raise InputError(cause, hint=suggest(name, access.instructions))
        tap = TestAccessPort(
            access.instructions.values(),
            access.ir_length,
            idcode=access.idcode,
            usercode=access.usercode,
            flags=sorted(flags),
            analog=bool(access.abms),
        )
        links = {name: module.input(name) for name in ("tck", "tms", "tdi")}
        links["trst"] = " | ".join(f"~{module.input(name)}" for name in access.reset_ports)
        links |= {"tdo": module.output("tdo__pad_out"), "tdo_enable": module.output("tdo__pad_oe")}
        links |= {name: module.wire(f"tap__{name}") for name in tap.signature.members if name not in links}
        module.comment("The test access port")
        module.instance(self.block("tap", lambda: tap), "tap__0", links)

    def _add_boundary(self) -> None:
        cells, module = self.access.cells, self.module
        module.comment(f"The boundary register: {len(cells)} cells, cell 0 nearest TDO")
        self.strobes("boundary")
        module.assign("tap__tdo_boundary", "chain__0")
        own: dict[str | None, list[BoundaryCell]] = {}
        for cell in cells:
            own.setdefault(cell.pin.name if cell.pin else None, []).append(cell)
        if None in own:
            module.comment("Cells 0 to 3: the test bus interface circuit")
            self._add_switches(self.block("tbic", TestBusInterface), 0, TBIC_PORTS)
        for pin in self.access.pins:
            if pin.kind == "passthrough":
                self._add_passthrough(pin)
            elif pin.name in own:
                numbers = ", ".join(str(cell.number) for cell in own[pin.name])
                module.comment(f"Pin {pin.name} ({pin.kind}): cell{'s' if ',' in numbers else ''} {numbers}")
                if pin.has_abm:
                    if pin.kind == "test_point":
                        block = self.block("attached_abm", AttachedModule)
                    else:
                        block = self.block("abm", AnalogBoundaryModule)
                    self._add_switches(block, own[pin.name][0].number, self.access.abm_ports(pin.name))
                else:
                    self._add_digital(pin, own[pin.name])

    def _add_cell(self, block: str, number: int, /, **links: str) -> None:
        following = number + (4 if "m1_next" in links else 1)
        scan_in = "tdi" if following == len(self.access.cells) else f"chain__{following}"
        serial = (scan_in, self.module.wire(f"chain__{number}"))
        self.stage(block, f"cell__{number}", "boundary", serial, **links)

    def _add_switches(self, block: str, number: int, ports: dict[str, str]) -> None:
        links = {
            signal: (self.module.input if signal.startswith("dig") else self.module.output)(name)
            for signal, name in ports.items()
        }
        self._add_cell(block, number, m1_next="tap__m1_next", m2_next="tap__m2_next", **links)

    def _add_passthrough(self, pin: Pin) -> None:
        reference, name = pin.to_core or pin.from_core, self.access.port_name(pin.name)
        if reference is None or self.access.core is None:
            return
        (bit,) = self.access.core.bits(reference)
        if bit[0].direction == "input":
            self.core.feed(bit, self.module.input(f"{name}__pad_in"))
        elif bit[0].direction == "output":
            self.module.comment(f"Pin {pin.name} (passthrough): no cell")
            self.module.assign(self.module.output(f"{name}__pad_out"), self.core.read(bit))

    def _core_side(self, pin: Pin) -> tuple[str, str, str]:
        """The net that goes to the core, and the core's data and active-high enable."""
        name, module = self.access.port_name(pin.name), self.module
        attached = bool(pin.to_core or pin.from_core or pin.enable)
        received, data, enable = "", "1'b0", "1'b1"
        if pin.kind not in ("output", "tristate"):
            received = module.wire(f"{name}__to_core") if attached else module.output(f"core_{name}_in")
        if pin.to_core:
            self.core.feed(self.core.bits(pin.to_core)[0], received)
        if pin.from_core:
            data = self.core.read(self.core.bits(pin.from_core)[0])
        elif pin.tie is not None:
            data = f"1'b{pin.tie}"
        elif not attached and pin.kind not in ("input", "clock"):
            data = module.input(f"core_{name}_out")
        if pin.enable:
            enable = ("~" if pin.enable_low else "") + self.core.read(self.core.bits(pin.enable)[0])
        elif not attached and pin.kind in ("tristate", "bidir"):
            enable = ("~" if pin.enable_low else "") + self._loose_enable(pin)
        return received, data, enable

    def _loose_enable(self, pin: Pin) -> str:
        """Pins that share a control cell share the first one's enable port."""
        if pin.control is not None:
            pin = self._group_leaders.setdefault(pin.control, pin)
        port = f"core_{self.access.port_name(pin.name)}_oe"
        return port if port in self.module.ports else self.module.input(port)

    def _add_digital(self, pin: Pin, cells: list[BoundaryCell]) -> None:
        name, module = self.access.port_name(pin.name), self.module
        received, data, enable = self._core_side(pin)
        pad_in = module.input(f"{name}__pad_in") if received else ""
        outward = {"mode": "tap__drive_pins", "read_back": "tap__extest"}
        held = outward | {"mode": "1'b1"}
        for cell in cells:
            if cell.role in ("input", "clock"):
                inward = dict.fromkeys(("mode", "read_back"), "tap__drive_core")
                self._add_cell(
                    self._cell_block(cell), cell.number, **inward, data_in=pad_in, data_out=received
                )
                if cell.type == "BC_4":
                    module.assign(received, pad_in)
            elif cell.role == "control":
                turned_on = module.wire(f"control__{cell.number}")
                self._add_cell(
                    self._cell_block(cell), cell.number, **held, data_in=enable, data_out=turned_on
                )
            elif pin.kind == "open_drain":
                level = module.wire(f"{name}__level")
                source = f"{data} | ~({enable})" if pin.enable else data
                block = self.block("bc_1_high", lambda: BC1(safe=1))
                self._add_cell(block, cell.number, **held, data_in=source, data_out=level)
                module.assign(module.output(f"{name}__pad_out"), "1'b0")
                self._enable_pad(name, f"~({source})", f"~{level}")
            else:
                pad_out = module.output(f"{name}__pad_out")
                links = {**outward, "data_in": data, "data_out": pad_out}
                if cell.role == "bidir":
                    links = {mode: f"tap__{mode}" for mode in ("drive_pins", "drive_core", "extest")}
                    links |= {"core_oe": enable, "core_out": data, "core_in": received}
                    links |= {"pad_in": pad_in, "pad_out": pad_out}
                self._add_cell(self._cell_block(cell), cell.number, **links)
                if cell.control is not None:
                    self._enable_pad(name, enable, f"control__{cell.control}")
                elif "HIGHZ" in self.access.instructions:
                    module.assign(module.output(f"{name}__pad_oe"), "~tap__highz")

    def _enable_pad(self, name: str, by_core: str, by_cell: str) -> None:
        # Not a multiplexer and a HIGHZ gate: skew between their controls could turn the driver on briefly.
        enable = f"(tap__functional & {by_core}) | (tap__drive_pins & {by_cell})"
        self.module.assign(self.module.output(f"{name}__pad_oe"), enable)

    def _cell_block(self, cell: BoundaryCell) -> str:
        return self.block(cell.type.lower(), {"BC_1": BC1, "BC_2": BC2, "BC_4": BC4, "BC_7": BC7}[cell.type])
