"""The bridge between cocotb and ngspice.

Neither simulator can go back past a point that it has accepted, but ngspice can repeat a step. So it
always holds one step that is solved and not yet accepted. The HDL may run to that step's end, or to the
first threshold crossing in it. If the HDL changes a source sooner, the step is repeated up to that moment.

`bridge`, `bindings`, `engine` and `waves` run inside the HDL simulator; `worker`, `stepper`, `sources` and
`thresholds` run in a process of their own, with ngspice; `protocol` joins them.
"""
