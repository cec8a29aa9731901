"""Stage 2: Config -> Plan, every number that the runtime needs."""
