"""JTAG programs as data: steps, devices, chains, and the check of what TDO gave back."""
