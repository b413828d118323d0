"""The tests that a deck brings along: its analyses and measures, as dot cards or in a `.control` block."""

from dftcore.analog.deck_tests.own_tests import default_tests, unapplied_settings

__all__ = ["default_tests", "unapplied_settings"]
