"""128-bit fingerprints of rows, as pairs of integers, by which equal rows are found without holding them."""

import hashlib

import numpy as np


def _mix(x: np.ndarray) -> np.ndarray:
    """Scramble 64-bit integers by the finaliser of SplitMix64 (Steele, Lea and Flood 2014), a bijection."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def _digest(text: str) -> bytes:
    return hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=16).digest()


def salted(prints: np.ndarray, label: str) -> np.ndarray:
    """Mix a label into fingerprints. Those with different labels can be added to make one."""
    return _mix(prints + np.frombuffer(_digest(label), np.uint64))


def of_values(values: np.ndarray, label: str) -> np.ndarray:
    """Make one fingerprint for each row of a column."""
    total = np.zeros((len(values), 2), np.uint64)
    for index in np.ndindex(values.shape[1:]):
        part = values[:, *index]
        if part.dtype == object:
            digests = {text: _digest(text) for text in set(part)}
            bits = np.frombuffer(b"".join(map(digests.__getitem__, part)), np.uint64).reshape(-1, 2)
        elif part.dtype.kind == "f":
            with_one_nan = np.where(np.isnan(part), np.nan, part)  # NaN has many bit patterns
            bits = with_one_nan.view(np.uint64)[:, None]
        else:
            bits = part.astype(np.uint64)[:, None]
        total += salted(bits, f"{label}{index}")
    return total


def of_ragged(entries: np.ndarray, lengths: np.ndarray, label: str) -> np.ndarray:
    """Make one fingerprint for each row of a ragged array, where the rows own `lengths` entries."""
    ends = np.cumsum(lengths)
    places = np.arange(len(entries)) - np.repeat(ends - lengths, lengths)
    sums = np.zeros((len(entries) + 1, 2), np.uint64)
    np.cumsum(_mix(of_values(entries, label) + of_values(places, "place")), axis=0, out=sums[1:])
    return sums[ends] - sums[ends - lengths]


class Index:
    """Rows sorted by fingerprint. The n-th of several equal rows matches only the n-th in another index."""

    def __init__(self, prints: np.ndarray) -> None:
        order = np.argsort(prints[:, 0], kind="stable")
        prints = prints[order]
        repeats = np.arange(len(order)) - np.searchsorted(prints[:, 0], prints[:, 0])
        prints += of_values(repeats, "repeat")
        final_order = np.argsort(prints[:, 0], kind="stable")
        self._rows = order[final_order]
        self._first, self._second = prints[final_order].T.copy()

    def matches(self, other: "Index") -> tuple[np.ndarray, np.ndarray]:
        """Find the rows that both indexes hold, and return their numbers in this one and in the other."""
        if not len(other._rows):
            return other._rows, other._rows
        at = np.minimum(np.searchsorted(other._first, self._first), len(other._rows) - 1)
        same = (other._first[at] == self._first) & (other._second[at] == self._second)
        return self._rows[same], other._rows[at[same]]
