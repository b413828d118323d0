from dftcore.cosim.scan_replay.bench import missing_models, simulated_verilog
from tests.dftcore.digital.scan.helpers import icarus, saved


def play(folder, netlist, sequences, shown):
    """In Icarus, a copy of the netlist from power-up for each sequence of cycles.

    A cycle has the inputs, X where none is given, and the clocks to pulse. Returns `shown` before each pulse.
    """
    inputs, outputs = netlist.signal_ports()
    lines = []
    for number, cycles in enumerate(sequences):
        nets = {bit: f"i{number}_{at}" for at, bit in enumerate(inputs)}
        lines.append(f"reg {', '.join(nets.values())};")
        nets |= {bit: f"o{number}_{at}" for at, bit in enumerate(outputs)}
        nets |= {bit: f"1'b{level}" for bit, level in netlist.supply_ports().items()}
        links = (f".{port.name}({{{', '.join(map(nets.get, port.bits))}}})" for port in netlist.ports)
        lines.append(f"wire {', '.join(map(nets.get, outputs))};")
        lines.append(f"{netlist.name} dut{number} ({', '.join(links)}); initial begin #1;")
        for values, pulses in cycles:
            lines += [f"{nets[bit]} = 1'b{'01x'[values.get(bit, 2)]};" for bit in inputs]
            lines.append(f'#5 $display("{number} %b", {{{", ".join(map(nets.get, shown))}}});')
            flip = "".join(f"{nets[clock]} = !{nets[clock]};" for clock in pulses)
            lines.append(f"#5; {flip} #5; {flip} #5;")
        lines.append("end")
    text = simulated_verilog(netlist) + missing_models(netlist, ()) + "\n".join(["module bench;", *lines])
    seen = [[] for _ in sequences]
    for line in icarus(folder, saved(folder, text + "\nendmodule\n", "bench.v")).splitlines():
        number, bits = line.split()
        seen[int(number)].append(dict(zip(shown, bits, strict=True)))
    return seen


def cycles_of(vector, in_hold=None):
    """A vector for `play`, with further inputs in its hold cycle."""
    return [
        (
            {**values, **vector.clocks, **((in_hold or {}) if number == vector.hold else {})},
            [clock for clock in vector.clocks if values[clock]],
        )
        for number, values in enumerate(vector.cycles)
    ]
