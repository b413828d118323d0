"""Fault models and their lists."""
