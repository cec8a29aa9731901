"""Sends a large document of small objects through JSON and back, twice."""

import json

document = [
    {f"field{column}": [f"{column}-{column}", column / 4] for column in range(20)}
    for _ in range(12_000)
]
for _ in range(2):
    print(len(json.loads(json.dumps(document))))
