"""One self-contained HTML page about a variant, or about two side by side."""
