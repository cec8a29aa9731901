"""Builds, serialises and indexes a catalogue three times, so the heap shrinks and regrows."""

import pickle
import zlib
from collections import defaultdict

checksum = 0
for edition in range(3):
    books = [
        (f"title {n * 7919 % 10007} of edition {edition}", [f"tag{n % k}" for k in (3, 50, 999)])
        for n in range(7_000)
    ]
    index: defaultdict[str, list[str]] = defaultdict(list)
    for title, tags in pickle.loads(pickle.dumps(books)):
        for word in title.split() + tags:
            index[word].append(title)
    for word in sorted(index):
        checksum = zlib.crc32("|".join(index[word]).encode(), checksum)
    print(len(index), checksum)
