"""The digital core as the analog side of the chip sees it."""
