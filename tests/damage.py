"""Seeded damage to the bytes of a text file."""

import numpy as np

_PIECES = [
    b"",
    b"\n",
    b",",
    b";",
    b"\t",
    b'"',
    b"-",
    b"#",
    b"e999",
    b"nan",
    b"0",
    b"\xff",
    b"\0",
    b" ",
    b"[",
    b"9" * 400,
]


def damaged(whole, count):
    """Cut short, or with a few stretches replaced."""
    rng = np.random.default_rng(0)
    for index in range(count):
        content = whole[: rng.integers(len(whole))] if index % 6 == 0 else whole
        for _ in range(rng.integers(1, 4)):
            start = rng.integers(min(len(content), rng.choice([300, 10**9])) + 1)
            content = content[:start] + _PIECES[rng.integers(len(_PIECES))] + content[start + rng.integers(4) :]
        yield content
