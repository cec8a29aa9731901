"""The machine that the tools run on: its files, its packages and its programs."""
