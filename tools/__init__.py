"""The command line, and a folder for each job that it does with a variant."""
