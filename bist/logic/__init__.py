"""Logic BIST: pseudo-random patterns through the scan chains, and one signature to compare."""
