"""Analyses and measures: their syntax, and their values from waveforms."""
