from .diagnosis import Diagnosis as Diagnosis
from .faults import Fault as Fault
from .model import Board as Board
from .program import BoardTest as BoardTest
from .tables import load_board as load_board
