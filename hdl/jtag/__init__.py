"""The TAP, the boundary cells and the registers behind them, in Amaranth."""
