from .bridge.bridge import Bridge as Bridge
from .bridge.waves import Waveform as Waveform
from .exchange import inputs as inputs, publish as publish, report_progress as report_progress
from .runner import CaseResult as CaseResult, RunResult as RunResult, run_tests as run_tests
