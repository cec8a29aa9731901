"""Temper's generator: config -> plan -> sources. It writes no file and runs no program."""

__version__ = "0.2.0"
