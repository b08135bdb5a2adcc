"""Seeded damage to files. A reader answers with a result, or with an error that names the file."""

import os
import random
import re
import tracemalloc
import warnings

import chanfw as cf

WORDS = (b"999999999999", b"-3", b"0", b"1e400", b"nan", b"2.5", b"1e300", b"")
MOST_BYTES = 2**27


def mutated(data, rng):
    lines, place = data.splitlines(keepends=True), rng.randrange(len(data))
    i, j = (rng.randrange(len(lines)) for _ in range(2))
    kind = rng.randrange(8)
    if kind == 0:
        return data[:place]
    if kind == 1:
        return data[:place] + bytes([rng.randrange(256)]) + data[place + 1 :]
    if kind == 2:
        del lines[i]
    elif kind == 3:
        lines.insert(j, lines[i])
    elif kind == 4:
        lines[i], lines[j] = lines[j], lines[i]
    else:  # counts are whole numbers, and stand early
        numbers = list(re.finditer(rb"(?<![\d.])\d+(?![\d.])" if kind < 7 else rb"[\d.]+", data))
        found = rng.choice(numbers[: 12 if kind == 5 else None] or [re.match(b"", data)])
        return data[: found.start()] + rng.choice(WORDS) + data[found.end() :]
    return b"".join(lines)


def assert_survives(path, read, count=60):
    """Damage a sound file in many ways. `CHANFW_MUTATIONS` sets how many."""
    data, rng, refused = path.read_bytes(), random.Random(path.name), 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cf.ChanfwWarning)
        read(path)
        tracemalloc.start()
        try:
            for _ in range(int(os.environ.get("CHANFW_MUTATIONS", count))):
                path.write_bytes(mutated(data, rng))
                try:
                    read(path)
                except cf.ChanfwError as error:
                    assert path.name in str(error) or str(path.parent) in str(error)
                    refused += 1
            assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
        finally:
            tracemalloc.stop()
    assert refused
