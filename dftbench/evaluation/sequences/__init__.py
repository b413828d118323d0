"""Tests on the chip's pins with the core in the loop: Icarus coupled to ngspice, once for each defect."""
