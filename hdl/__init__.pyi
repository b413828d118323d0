from .clocking import add_domain as add_domain
from .description.access import ChipAccess as ChipAccess
from .description.access_layout import Instruction as Instruction
from .description.core import Core as Core, Port as Port
from .description.instrument import (
    Drive as Drive,
    Field as Field,
    FromPin as FromPin,
    Instrument as Instrument,
    Observe as Observe,
    Register as Register,
    RunBist as RunBist,
    Selected as Selected,
    SerialOut as SerialOut,
    Tap as Tap,
    TopPort as TopPort,
)
from .description.pins import Pin as Pin
from .jtag.analog_bus import (
    AnalogBoundaryModule as AnalogBoundaryModule,
    TestBusInterface as TestBusInterface,
)
from .jtag.cells import BC1 as BC1, BC2 as BC2, BC4 as BC4, BC7 as BC7, DataRegister as DataRegister
from .jtag.tap import TapController as TapController, TestAccessPort as TestAccessPort
from .verilog.export import to_verilog as to_verilog
