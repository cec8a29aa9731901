"""`schema`: print what a config may hold, for editors or for people."""

import argparse
import json

from generator.config import schema_text
from tools.options import Subparsers, add_command


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "schema",
        run,
        "print the config's JSON Schema, or a reference of its keys",
        ["schema > temper.schema.json", "schema --reference | less"],
    )
    parser.add_argument("--reference", action="store_true", help="print every key, as Markdown")


def run(options: argparse.Namespace) -> None:
    if options.reference:
        print(schema_text.reference(), end="")
    else:
        print(json.dumps(schema_text.json_schema(), indent=2))
