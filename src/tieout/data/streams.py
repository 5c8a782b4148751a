"""Random numbers that depend on the seed, the purpose and a record's id, and on nothing else."""

import hashlib

import numpy as np
from scipy.special import ndtri


def _salt(seed: int, purpose: tuple[object, ...]) -> int:
    return int.from_bytes(hashlib.sha256(repr((seed, *map(str, purpose))).encode()).digest()[:8])


def _mix(bits: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def uniforms(seed: int, keys: np.ndarray, width: int, *purpose: object) -> np.ndarray:
    """Return `width` numbers per record, strictly between 0 and 1."""
    start = _mix(keys ^ np.uint64(_salt(seed, purpose)))
    steps = np.arange(1, width + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return ((_mix(start[:, None] + steps) >> np.uint64(12)) + 0.5) / 2.0**52


def normals(seed: int, keys: np.ndarray, width: int, *purpose: object) -> np.ndarray:
    """Return `width` standard normal numbers per record."""
    return np.asarray(ndtri(uniforms(seed, keys, width, *purpose)))


def generator(seed: int, *purpose: object) -> np.random.Generator:
    """Return a generator for work on all records at once, in the order of their keys."""
    return np.random.default_rng(_salt(seed, purpose))
