"""The specification, the harnesses, and the checkers that run them."""
