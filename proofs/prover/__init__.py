"""`prove`: runs every obligation for one config, and tries the seeded bugs."""
