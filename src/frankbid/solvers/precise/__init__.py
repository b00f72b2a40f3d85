"""Appendix B of the paper: sample the exact optimum's lottery, in ball arithmetic."""

from frankbid.errors import InputError

try:
    import flint  # noqa: F401
except ImportError:
    raise InputError(
        "exact-lottery needs python-flint. Install frankbid with the extra [exact]."
    ) from None
