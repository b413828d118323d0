from .controller import LogicBistController as LogicBistController
from .layout import BistLayout as BistLayout
from .registers import Lfsr as Lfsr, Misr as Misr
