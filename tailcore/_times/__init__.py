"""Reads dates and durations of any kind, and finds the order that they give the rows."""
