"""Coins that anyone can replay: binary fractions read from SHAKE-256."""

import hashlib
import secrets

from frankbid.support.names import check_name

_DOUBLE_BITS = 53


def settle_seed(seed: str | None) -> str:
    """The given seed, checked, or 128 bits from the operating system."""
    return secrets.token_hex(16) if seed is None else check_name(seed, "the seed")


def seed_without(seed: str, bidder: str) -> str:
    """The seed of the run without a bidder, which `sampled` payments draw."""
    return f"{seed}\0without\0{bidder}"


def coin_bits(label: str, seed: str, name: str, bits: int) -> int:
    """The coin's first bits, as a whole number k: the coin lies in [k, k + 1) / 2^bits."""
    stream = hashlib.shake_256(f"{label}\0{seed}\0{name}".encode()).digest((bits + 7) // 8)
    return int.from_bytes(stream) >> (-bits % 8)


def coin(label: str, seed: str, name: str) -> float:
    """The coin cut to a double in [0, 1)."""
    return coin_bits(label, seed, name, _DOUBLE_BITS) / (1 << _DOUBLE_BITS)
