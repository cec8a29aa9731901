"""Turns the offsets in a report into functions, files and lines."""
