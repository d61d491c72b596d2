"""Digests, by which every store decides whether a stored result is still valid.

A result is stored under the digest of all that it depends on. It is used again only by work that
arrives at the same digest. Stored folders hold these digests, so the formulas must not change.
"""

import hashlib
import json
from typing import Any

import numpy as np


def digest_of(basis: Any) -> str:
    """A short digest of plain values, such as settings and other digests."""
    return hashlib.sha256(json.dumps(basis, sort_keys=True).encode()).hexdigest()[:16]


def array_digest(*parts: object) -> str:
    """A digest of arrays, by their bits and shapes, and of any numbers and texts among them."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(np.ascontiguousarray(part).data)
        digest.update(repr(getattr(part, "shape", part)).encode())
    return digest.hexdigest()[:24]
