"""Probes a built library from outside, and compares what it does with its config."""
