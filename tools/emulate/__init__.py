"""Runs ARM64 programs on a real ARM64 kernel of a chosen page size, under qemu-system."""
