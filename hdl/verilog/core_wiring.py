"""The core's side of the test logic: what feeds each of its inputs, and who reads its outputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from dftcore.errors import InputError
from hdl.description.core import Core, CoreBit, Port
from hdl.description.names import legal_names
from hdl.verilog.module import VerilogModule, bit_of


class CoreWiring:
    """The test logic mirrors each port of the core, other than an `inout`, as `core__<port>`."""

    def __init__(self, core: Core, module: VerilogModule) -> None:
        self._core, self._module = core, module
        self.names = legal_names(port.name for port in core.ports)
        self._sources: dict[CoreBit, str] = {}
        self._overrides: dict[CoreBit, list[tuple[str | None, str]]] = {}
        self._mission: set[CoreBit] = set()
        self._read: set[CoreBit] = set()
        self._observers: list[tuple[str, CoreBit]] = []
        self.loose: list[str] = []
        """The ports that `finish` added for what nothing else uses."""
        for reference, value in core.ties.items():
            bits = self.bits(reference, "input")
            self._sources |= {bit: f"1'b{value >> index & 1}" for index, bit in enumerate(bits)}

    def mirror(self, port: Port) -> str:
        return f"core__{self.names[port.name]}"

    def bits(self, references: str | Sequence[str], direction: str | None = None) -> list[CoreBit]:
        listed = [references] if isinstance(references, str) else references
        bits = [bit for reference in listed for bit in self._core.bits(reference)]
        for port, _ in bits:
            if port.direction == "inout" or direction not in (None, port.direction):
                wanted = direction or "input or output"
                raise InputError(f"the core's port '{port.name}' is an {port.direction}, not an {wanted}")
        return bits

    def read(self, bit: CoreBit) -> str:
        self._read.add(bit)
        return bit_of(self.mirror(bit[0]), *bit)

    def feed(self, bit: CoreBit, source: str) -> None:
        if bit in self._sources:
            raise InputError(f"the core's input '{bit_of(bit[0].name, *bit)}' is fed twice")
        self._sources[bit] = source

    def override(self, bit: CoreBit, source: str, when: str | None, mission: bool) -> None:
        self._overrides.setdefault(bit, []).append((when, source))
        if mission:
            self._mission.add(bit)

    def observe(self, bit: CoreBit, target: str) -> None:
        self._observers.append((target, bit))
        self._read.add(bit)

    def finish(self) -> None:
        self._module.comment("The core")
        for port in self._core.ports:
            if port.direction == "input":
                self._finish_input(port)
            elif port.direction == "output":
                mirror = self._module.port(replace(port, name=self.mirror(port), direction="input"))
                is_read = all((port, position) in self._read for position in range(port.width))
                if port.name in self._core.internal or not is_read:
                    self._module.assign(self._add_loose(port), mirror)
        for target, bit in self._observers:
            source = self.read(bit) if bit[0].direction == "output" else self._sources.get(bit, "1'b0")
            self._module.assign(target, source)

    def _add_loose(self, port: Port) -> str:
        self.loose.append(f"core_{self.names[port.name]}")
        return self._module.port(replace(port, name=self.loose[-1]))

    def _finish_input(self, port: Port) -> None:
        mirror = self._module.port(replace(port, name=self.mirror(port), direction="output"))
        bits = [(port, position) for position in range(port.width)]
        needed = [bit for bit in bits if bit in self._mission or bit not in self._overrides]
        if unfed := [bit for bit in needed if bit not in self._sources]:
            loose = self._add_loose(port)
            self._sources |= {bit: bit_of(loose, *bit) for bit in unfed}
        for bit in bits:
            value = self._sources.get(bit, "1'b0")
            for when, source in self._overrides.get(bit, ()):
                value = f"{when} ? {source} : {value}" if when else source
            self._module.assign(bit_of(mirror, *bit), value)
