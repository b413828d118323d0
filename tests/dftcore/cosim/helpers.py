def cocotb_tests(module):
    """The names of a module's cocotb tests, in order."""
    return [name for name, value in vars(module).items() if hasattr(value, "generate_tests")]
