"""BSDL: reading anyone's, checking it, and writing our own."""

from boundary_scan.bsdl.model import Bsdl
from boundary_scan.bsdl.reader import load, parse
from boundary_scan.bsdl.rebuild import access_of
from boundary_scan.bsdl.rules import Finding, check
from boundary_scan.bsdl.writer import dumps

__all__ = ["Bsdl", "Finding", "access_of", "check", "dumps", "load", "parse"]
