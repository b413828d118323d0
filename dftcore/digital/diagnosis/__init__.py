"""From a failing chip's log to the faults that explain it."""
