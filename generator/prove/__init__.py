"""Machine-checked evidence about the runtime, for one config."""
