"""Searches for the stimulus at which each fault shows most clearly."""
