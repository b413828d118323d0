from .generation.deliverables import Generated as Generated, generate as generate
from .protocol.chain import Chain as Chain
from .protocol.device import Device as Device
from .protocol.tdo_check import PlayResult as PlayResult
from .sim.bench import Bench as Bench
from .sim.conformance import check_chip as check_chip
from .sim.results import CheckResult as CheckResult
from .sim.run import SimulatedChip as SimulatedChip
from .tables import load_pin_list as load_pin_list
from .testbench.driver import JtagDriver as JtagDriver
from .testbench.monitor import JtagMonitor as JtagMonitor
