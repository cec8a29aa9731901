"""Generated sources -> the libraries, built and installed."""
