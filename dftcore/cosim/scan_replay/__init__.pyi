from .bench import Replay as Replay, replay as replay, write_testbench as write_testbench
from .tester import apply_patterns as apply_patterns, write_fail_log as write_fail_log
