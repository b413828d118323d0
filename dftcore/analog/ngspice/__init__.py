"""Running ngspice: the library binding, and the worker processes that hold it."""
