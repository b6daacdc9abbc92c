"""The engine that puts questions to a method, and the fits and calibrations built on it."""
