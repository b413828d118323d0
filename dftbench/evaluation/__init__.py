"""Evaluating a chip's variants: what each detects, what it costs, and which to choose."""
