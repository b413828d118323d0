"""Board test: the scan chain and the nets between its devices."""

from typing import TYPE_CHECKING

from dftcore.lazy import exports

if TYPE_CHECKING:
    from boundary_scan.board.diagnosis import Diagnosis
    from boundary_scan.board.faults import Fault
    from boundary_scan.board.model import Board
    from boundary_scan.board.program import BoardTest
    from boundary_scan.board.tables import load_board

__all__ = ["Board", "BoardTest", "Diagnosis", "Fault", "load_board"]

__getattr__ = exports(
    __name__,
    {
        "Board": "model",
        "BoardTest": "program",
        "Diagnosis": "diagnosis",
        "Fault": "faults",
        "load_board": "tables",
    },
)
