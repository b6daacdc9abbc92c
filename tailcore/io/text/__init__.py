"""Finds and streams the tables of a text file, whose layout nothing declares."""
