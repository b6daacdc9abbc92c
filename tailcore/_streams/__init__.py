"""Streams: the monitor, its stored state, and the backtest of any levels."""
