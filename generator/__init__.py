"""Temper's generator: config.toml -> Config -> Plan -> C++ and build.ninja."""

__version__ = "0.1.0"
