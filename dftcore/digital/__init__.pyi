from .atpg.explanation import explain as explain
from .atpg.generate import generate_tests as generate_tests
from .atpg.grading import grade as grade
from .atpg.redundancy import remove_redundancy as remove_redundancy
from .cells.liberty import load_liberty as load_liberty
from .cells.library import Library as Library
from .circuit.builder import CircuitBuilder as CircuitBuilder
from .circuit.equivalence import find_difference as find_difference
from .circuit.model import Circuit as Circuit, Gate as Gate, X as X
from .circuit.scoap import Scoap as Scoap, scoap as scoap
from .design import Design as Design, load_design as load_design
from .diagnosis.run import Diagnosis as Diagnosis, diagnose as diagnose
from .faults.base import FaultList as FaultList
from .faults.bridges import bridge_list as bridge_list, sample_pairs as sample_pairs
from .faults.sites import fault_list as fault_list
from .netlist.forcing import with_fault as with_fault
from .netlist.model import Netlist as Netlist
from .reading import read_netlist as read_netlist, read_ports as read_ports, synthesize as synthesize
from .scan.description import Scan as Scan
from .scan.insertion import ScanDesign as ScanDesign, insert_scan as insert_scan
from .scan.model import scan_circuit as scan_circuit
from .scan.patterns import ScanTest as ScanTest, scan_test as scan_test
from .scan.report import write_scan as write_scan
from .scan.tracing import trace_scan as trace_scan
from .simulation.multiple_faults import simulate_multiple as simulate_multiple
from .simulation.patterns import random_patterns as random_patterns, read_patterns as read_patterns
from .simulation.responses import (
    detection_table as detection_table,
    failing_outputs as failing_outputs,
    node_values as node_values,
    simulate as simulate,
)
from .simulation.results import Counts as Counts, Status as Status, TestResult as TestResult
from .stil.grading import grade_stil as grade_stil
from .stil.reader import read_stil as read_stil
from .stil.writer import write_stil as write_stil
from .verilog.writer import cell_models as cell_models, write_verilog as write_verilog
