"""Damage for the tests marked `fuzz`: a short seeded run, or RNAQUANT_FUZZ_SECONDS of new cases."""

import itertools
import os
import random
import time

_TOKENS = [b"\n", b"\r", b"\t", b"\0", b" ", b'"', b";", b">", b"@", b"+", b"-1", b"\xff", b"9" * 25, b"=", b"|", b","]


def _damage(content, rng):
    at = rng.randint(0, len(content))
    end = min(len(content), at + rng.choice([1, 1, 2, 8, 200]))
    replacement = rng.choice(
        [b"", rng.randbytes(end - at), rng.choice(_TOKENS), content[at:end] * rng.choice([2, 3, 300]), None]
    )
    if replacement is None:
        return content[:at] if rng.random() < 0.5 else content[:at] + rng.choice(_TOKENS) + content[at:]
    return content[:at] + replacement + content[end:]


def random_cases(count=200):
    """A random generator for each case. A long run prints its seed, which RNAQUANT_FUZZ_SEED repeats."""
    seconds = float(os.environ.get("RNAQUANT_FUZZ_SECONDS", 0))
    seed = int(os.environ.get("RNAQUANT_FUZZ_SEED", random.randrange(2**32) if seconds else 0))
    print(f"RNAQUANT_FUZZ_SEED={seed}")
    rng, deadline = random.Random(seed), time.monotonic() + seconds
    for done in itertools.count():
        if done >= count and time.monotonic() >= deadline:
            return
        yield rng


def damaged_copies(*contents, count=200):
    for rng in random_cases(count):
        content = rng.choice(contents)
        for _ in range(rng.choice([1, 1, 2, 5])):
            content = _damage(content, rng)
        yield content
