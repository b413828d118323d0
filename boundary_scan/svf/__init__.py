"""Serial Vector Format: reading it as a stream, and writing it."""

from boundary_scan.svf.reader import SvfSummary, load, parse, summarize
from boundary_scan.svf.writer import SvfWriter

__all__ = ["SvfSummary", "SvfWriter", "load", "parse", "summarize"]
