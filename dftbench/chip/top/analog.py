"""The analog parts in the top level: blocks, ABMs, the TBIC and BIST circuitry, each as a black box."""

from __future__ import annotations

from collections.abc import Mapping

from bist import SelfTest
from boundary_scan.analog.subcircuits import DIGITISER_PORTS, MODULES, ports_of
from dftbench.chip.block import AnalogBlock
from dftbench.chip.connected.nets import BlockNode, ChipNet
from dftbench.chip.design import VariantDesign, bist_prefix
from dftbench.chip.top.nets import TopNets
from dftcore.digital.cells.library import supply_level
from dftcore.digital.netlist.model import fresh_name
from hdl.description.access_layout import TBIC_PORTS
from hdl.description.core import Port
from hdl.description.names import comment_text, verilog_name
from hdl.readout.layout import line_port
from hdl.verilog.module import VerilogModule

_GROUND = BlockNode("", "0")


class AnalogParts:
    def __init__(self, design: VariantDesign, nets: TopNets, self_tests: Mapping[str, SelfTest]) -> None:
        self.design, self.chip, self.nets, self.self_tests = design, design.chip, nets, self_tests
        self.black_boxes: dict[str, VerilogModule] = {}
        self._chip_nets = {node: net for net in self.chip.connections.nets for node in net.nodes}
        self._names: dict[BlockNode | ChipNet, str] = {}
        self._with_abm = {pin.name for pin in self.chip.abms(design.variant)}
        self._located = {
            pin.name: self._node(*self.chip.locate(pin))
            for pin in (*self.chip.access.abms, *self.chip.abms(design.variant))
            if pin.node and self.chip.blocks
        }
        for pin, node in self._located.items():
            if pin in nets.pins and pin not in self._with_abm:
                self._names.setdefault(self._chip_nets.get(node, node), nets.pins[pin])

    def _node(self, block: AnalogBlock, net: str) -> BlockNode:
        if net == "0":
            return _GROUND
        return BlockNode(self.chip.islands.benches[block.name].name, net, block.name, block.node_name(net))

    def net(self, node: BlockNode) -> str:
        """Declared when it is first needed. A supply that is on no pin becomes a port."""
        key = self._chip_nets.get(node, node)
        if key not in self._names:
            block = self.chip.blocks.get(node.block)
            if node == _GROUND:
                self._names[key] = self._rail("vss", 0)
            elif isinstance(key, ChipNet) and key.supply:
                self._names[key] = self._rail(key.supply)
            elif block and node.net in block.always_reached and not isinstance(key, ChipNet):
                self._names[key] = self._rail(node.net if node.net in self._power_pins else node.name)
            else:
                self._names[key] = self.nets.wire(str(key.nodes[0] if isinstance(key, ChipNet) else node))
        return self._names[key]

    @property
    def _power_pins(self) -> dict[str, str]:
        return {pin.name.lower(): pin.name for pin in self.chip.access.pins if pin.kind == "power"}

    def _rail(self, name: str, level: int | None = None) -> str:
        pins = self._power_pins
        alike = (pin for pin in pins.values() if level is not None and supply_level(pin) == level)
        pin = pins.get(name.lower()) or next(alike, None)
        return self.nets.pins[pin] if pin else self.nets.port(name, note="A supply")

    def _supply(self, block: AnalogBlock | None) -> str:
        """What a block's test circuitry runs on."""
        owner = block and self.chip.supplier(block)
        if owner and (net := owner.role_net("supply")):
            return self.net(self._node(owner, net))
        shared = self.chip.connections.core_supply
        if shared and shared.nodes:
            return self.net(shared.nodes[0])
        key = BlockNode("", "supply")
        if key not in self._names:
            self._names[key] = self._rail(shared.supply if shared and shared.supply else "vdd", 1)
        return self._names[key]

    def _ground(self, block: AnalogBlock | None) -> str:
        return self.net(self._node(block, block.placed.ground_net) if block else _GROUND)

    def _instance(
        self,
        module: str,
        purpose: str,
        name: str,
        links: Mapping[str, str],
        notes: Mapping[str, str] | None = None,
    ) -> None:
        """A module that is declared already with other ports gets a number."""
        taken = {key for key, box in self.black_boxes.items() if list(box.ports) != list(links)}
        module = fresh_name(module, taken | {self.design.access.top, self.nets.module.name})
        if module not in self.black_boxes:
            box = self.black_boxes[module] = VerilogModule(verilog_name(module), purpose)
            for port in links:
                box.port(Port(port, "inout"), (notes or {}).get(port, ""))
        self.nets.module.instance(module, self.nets.name(name), links)

    def add(self) -> None:
        for block in self.chip.blocks.values():
            self.nets.module.comment(f"The block {block.name}")
            self._add_block(block)
        if self._with_abm:
            self.nets.module.comment("The analog test bus. Join vg to a reference at half the supply.")
            self._add_test_bus()

    def _add_block(self, block: AnalogBlock) -> None:
        test = self.self_tests.get(block.name)
        nodes = {name: self._node(block, net) for name, net in block.nodes.items()}
        inside = [each.name for each in test.netlist.pins.values() if each.side == "inside"] if test else []
        used = {*self._chip_nets, *self._located.values()}
        ports = list(block.instance.nets) if block.instance else []
        reached = {nodes[name] for name in block.ports if not block.instance or name not in ports}
        shown = {name: nodes[name] for name in ports}
        for name, node in nodes.items():
            if name in inside or (node in used | reached and node not in shown.values()):
                shown.setdefault(name, node)
        outer = {name: self.net(node) for name, node in shown.items()}
        cut = {
            port: self.nets.wire(f"{block.name}_{port}_cut") for port in (test.netlist.cuts if test else ())
        }
        spelt = _as_written(block)
        notes = {
            name: "Not a port in the deck: bring this net out"
            for name in shown
            if ports and name not in ports
        }
        module = block.instance.model if block.instance and block.instance.model else block.name
        links = {spelt.get(name, name): net for name, net in (outer | cut).items()}
        purpose = comment_text(f"The analog block {block.name}, as in {block.table.deck.name}")
        self._instance(spelt.get("", module), purpose, block.name, links, notes)
        if test:
            self._add_self_test(block, test, outer, cut)

    def _add_self_test(
        self, block: AnalogBlock, test: SelfTest, outer: Mapping[str, str], cut: Mapping[str, str]
    ) -> None:
        prefix, links = bist_prefix(block.name), {}
        for name, port in test.netlist.pins.items():
            if port.side == "line":
                links[name] = line_port(prefix, port.name)
            elif port.side in ("supply", "ground"):
                links[name] = self._supply(block) if port.side == "supply" else self._ground(block)
            else:
                links[name] = (
                    cut[port.name] if port.side == "inner" and port.name in cut else outer[port.name]
                )
        purpose = f"The subcircuit bist_circuitry of {block.name}_bist.cir"
        self._instance(f"{prefix}_circuitry", purpose, f"{prefix}_0", links)

    def _add_test_bus(self) -> None:
        access, nets = self.design.access, self.nets
        shared = {"ab1": nets.wire("ab1"), "ab2": nets.wire("ab2"), "at1": "at1", "at2": "at2"}
        shared |= dict.fromkeys(("vg", "vclamp"), nets.wire("vg"))
        owners = {pin: self.chip.blocks[node.block] for pin, node in self._located.items() if node.block}

        def add(module: str, name: str, block: AnalogBlock | None, links: Mapping[str, str]) -> None:
            high, low = self._supply(block), self._ground(block)
            known = {**shared, "vdd": high, "vh": high, "vss": low, "vl": low, **links}
            ports = ports_of(module) if module in MODULES else DIGITISER_PORTS
            purpose = f"The subcircuit dft_{module} of the files *_test_bus.cir"
            self._instance(f"dft_{module}", purpose, name, {port: known[port] for port in ports})

        def digitise(name: str, block: AnalogBlock | None, net: str, port: str) -> None:
            add("digitiser", name, block, {"pin": net, "vth": shared["vg"], "dig": port})

        first = next((owners[pin.name] for pin in access.abms if pin.name in owners), None)
        add("tbic", "tbic", first, TBIC_PORTS)
        for line in "12":
            digitise(f"tbic_digitiser{line}", first, f"at{line}", TBIC_PORTS[f"dig{line}"])
        for pin in access.abms:
            controls, block = access.abm_ports(pin.name), owners.get(pin.name, first)
            node = self._located.get(pin.name)
            inner = self.net(node) if node else nets.wire(f"{pin.name}_core")
            pad = nets.pins.get(pin.name, inner)
            module = "abm" if pin.kind == "analog" else "attached_abm"
            add(module, f"{pin.name}_abm", block, {"pin": pad, "core": inner, **controls})
            digitise(f"{pin.name}_digitiser", block, pad, controls["dig"])


def _as_written(block: AnalogBlock) -> dict[str, str]:
    """The spelling of its subcircuit's ports and, under the empty name, of the subcircuit itself."""
    if not (block.instance and block.instance.model):
        return {}
    words = block.deck.subcircuit(block.instance.model).card.raw.split()
    spelt = {word.lower(): word for word in words if word.lower() in block.instance.nets}
    return spelt | {"": words[1]} if words[1].lower() == block.instance.model else spelt
