"""Temper's generator: config -> plan -> sources. It writes no file and runs no program."""

__version__ = "0.1.0"
