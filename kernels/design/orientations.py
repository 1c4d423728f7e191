"""Octants for BOSLHS, as binary words: bit j is set where coordinate j is negated.

An *orientation* is a coset of the Hadamard code: d octants and their mirror images, any two of
which differ in at least d/2 signs. A *leader* is one octant that stands for its orientation.
"""

from functools import cache
from itertools import chain, combinations

import numpy as np

from kernels.arrays import Integers


def hadamard_words(d: int) -> Integers:
    """The rows of Sylvester's Hadamard matrix: bit j of row i is the parity of i & j."""
    j = np.arange(d)
    return (np.bitwise_count(j[:, None] & j) & 1) @ (1 << j)


def first_leaders(d: int) -> Integers:
    """List zero and the leaders of weight 4 and 6. Their octants all differ in at least 4 signs.

    The thesis takes each next set of positions that keeps this distance, in lexicographic order.
    That yields exactly the sets whose positions XOR to zero (words of the extended Hamming code),
    so they are listed directly: 64 orientations for d = 16, and 29,016 besides zero for d = 32.
    """
    words = [np.zeros(1, np.int64)]
    for weight in (4, 6):
        flat = chain.from_iterable(combinations(range(d), weight - 1))
        heads = np.fromiter(flat, np.int64).reshape(-1, weight - 1)
        last = np.bitwise_xor.reduce(heads, axis=1)
        words.append(((1 << heads).sum(axis=1) + (1 << last))[last > heads[:, -1]])
    return _one_per_orientation(np.concatenate(words), d)


@cache
def spaced_leaders(d: int) -> Integers:
    """Leaders in maximally spaced order: all of them up to d = 16, and `first_leaders` for 32.

    The first sub-group is followed by its translates: those 2 signs away, then the odd ones.
    """
    if d > 16:
        return first_leaders(d)
    single = 1 << np.arange(d)
    shifts = np.concatenate([single ^ 1, single])
    return _one_per_orientation((shifts[:, None] ^ first_leaders(d)).ravel(), d)


def _one_per_orientation(words: Integers, d: int) -> Integers:
    """Keep the first word of each coset. A coset is told by its smallest member."""
    code = hadamard_words(d)
    code = np.concatenate([code, code ^ (2**d - 1)])
    least = (words[:, None] ^ code).min(axis=1)
    return words[np.sort(np.unique(least, return_index=True)[1])]
