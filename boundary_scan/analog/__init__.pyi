from .calibration import BusCharacteristics as BusCharacteristics, characterise_bus as characterise_bus
from .loading import PinLoading as PinLoading, pin_loading as pin_loading
from .probing import intest as intest, probe as probe, probe_waveform as probe_waveform
from .routing import Routing as Routing
from .subcircuits import spice_library as spice_library
from .switches import Switches as Switches
from .tester import Tester as Tester, TesterSettings as TesterSettings
from .wiring import AbmSite as AbmSite, AnalogBus as AnalogBus
