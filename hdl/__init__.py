"""Synthesizable test hardware in Amaranth."""

from typing import TYPE_CHECKING

from dftcore.lazy import exports

if TYPE_CHECKING:
    from hdl.access import ChipAccess, Instruction
    from hdl.analog_bus import AnalogBoundaryModule, TestBusInterface
    from hdl.cells import BC1, BC2, BC4, BC7, DataRegister
    from hdl.clocking import add_domain
    from hdl.core import Core, Port
    from hdl.export import to_verilog
    from hdl.instrument import (
        Drive,
        Field,
        FromPin,
        Instrument,
        Observe,
        Register,
        RunBist,
        Selected,
        SerialOut,
        Tap,
        TopPort,
    )
    from hdl.pins import Pin
    from hdl.tap import TapController, TestAccessPort

__all__ = [
    "BC1", "BC2", "BC4", "BC7", "AnalogBoundaryModule", "ChipAccess", "Core", "DataRegister", "Drive",
    "Field", "FromPin", "Instruction", "Instrument", "Observe", "Pin", "Port", "Register", "RunBist",
    "Selected", "SerialOut", "Tap", "TapController", "TestAccessPort", "TestBusInterface", "TopPort",
    "add_domain", "to_verilog",
]  # fmt: skip

_HOMES = {
    "access": "ChipAccess Instruction",
    "analog_bus": "AnalogBoundaryModule TestBusInterface",
    "cells": "BC1 BC2 BC4 BC7 DataRegister",
    "clocking": "add_domain",
    "core": "Core Port",
    "export": "to_verilog",
    "instrument": "Drive Field FromPin Instrument Observe Register RunBist Selected SerialOut Tap TopPort",
    "pins": "Pin",
    "tap": "TapController TestAccessPort",
}

__getattr__ = exports(__name__, {name: home for home, names in _HOMES.items() for name in names.split()})
