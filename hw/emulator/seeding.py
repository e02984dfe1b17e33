"""Random streams that depend on a seed and on names, never on the order of their making."""

import hashlib

import numpy as np


def key_for(seed: int, *labels: str) -> int:
    """A 64-bit key for one purpose, such as `(seed, "near", "fading")`."""
    digest = hashlib.blake2b("\0".join([str(seed), *labels]).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def rng_for(seed: int, *labels: str) -> np.random.Generator:
    return np.random.default_rng(key_for(seed, *labels))
