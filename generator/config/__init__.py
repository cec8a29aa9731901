"""Stage 1: TOML files -> a resolved Config, or every mistake in them."""
