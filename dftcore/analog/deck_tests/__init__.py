"""The tests that a deck brings along: its analyses and measures, as dot cards or in a `.control` block."""

from dftcore.analog.deck_tests.own_tests import (
    default_tests as default_tests,
    has_analyses as has_analyses,
    unapplied_settings as unapplied_settings,
)
