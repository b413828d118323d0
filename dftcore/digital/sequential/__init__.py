"""Sequential fault simulation: three-valued, event-driven and parallel over faults."""
