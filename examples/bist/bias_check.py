"""A scheme of one's own: hold the input at rest, and check that an inner node is biased as it should be."""

from bist import Scheme, Sense, Setup, Signature, Timing
from dftcore.config import Table


class Options(Table):
    node: str


class BiasCheck(Scheme):
    name = "bias-check"
    Options = Options

    def check(self):
        self.need("input")
        self.node = self.need_net(self.options.node, "node")

    def signatures(self):
        return [Signature("bias", "level", "V", channel="bias")]

    def search(self, lab):
        settling = lab.step_settling([self.node], swing=0.1)
        return Setup(1e6, Timing(settle=1 + int(settling * 1e6), gate=2), 1e-6, {"input": lab.centre})

    def build(self, circuitry, setup):
        level = circuitry.level("rest", setup.values["input"])
        circuitry.stimulate(circuitry.buffer("driver", level))
        return {"bias": Sense(circuitry.tap(self.node))}
