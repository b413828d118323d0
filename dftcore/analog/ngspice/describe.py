"""A program that prints what the installed libngspice can do, as one line of JSON."""

import json
import sys
from dataclasses import asdict

from dftcore.analog.ngspice.library import Ngspice

if __name__ == "__main__":
    sys.stdout.write(f"\n{json.dumps(asdict(Ngspice().build))}\n")
