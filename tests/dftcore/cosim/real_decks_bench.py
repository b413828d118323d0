import cocotb
from cocotb.triggers import Timer

from dftcore.cosim import Bridge, inputs, publish


@cocotb.test()
async def follow(dut):
    """Reads each deck's node at the end of its time, with a comparator on it so that every step is held."""
    for path, node, seconds, max_step in inputs():
        analog = Bridge(path, max_step=max_step)
        analog.deck = analog.deck.with_options({"method": "gear"})
        analog.sense(node, dut.a, threshold=0.5)
        async with analog:
            await Timer(seconds, "sec", round_mode="round")
            publish(path.parent.name, analog.voltage(node))
