"""Parses part of Python's own library, and keeps the trees."""

import ast
from pathlib import Path

sources = sorted(Path(ast.__file__).parent.glob("[a-d]*.py"))
trees = [ast.parse(source.read_bytes()) for source in sources]
print(len(trees))
