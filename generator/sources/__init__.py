"""Stage 3: Plan -> the text of each generated file."""
