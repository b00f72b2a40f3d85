"""The library's messages name its arguments. This is the one place that turns them into flags."""

import re

_FLAGS = {
    **{
        argument: f"--{argument.replace('_', '-')}"
        for argument in (
            "budget", "currency", "decimal", "encoding", "force", "jobs", "mechanism", "payments",
            "range", "seed", "time_limit", "tolerance",
            "beacon", "draw_at", "peak", "radius", "receipt", "rehearsal", "round", "seal",
            "value_caps",
        )
    },
    "executor": "--scheduler",
    "people=[…]": "--people",  # Bare, `people` is a column.
}  # fmt: skip
# Users' text is shown in single quotes. It is matched first, so that it stays as it is.
_MENTION = re.compile(r"""(?<!\w)'.*?'(?!\w)|`(\w+(?:=\[…\])?)(?:="([^"`]*)"|=True)?`""")


def with_flags(message: str) -> str:
    """`time_limit` becomes --time-limit, and `mechanism="vcg"` becomes --mechanism vcg."""

    def spelt(mention: re.Match[str]) -> str:
        argument, value = mention.groups()
        if argument not in _FLAGS:
            return mention[0]
        return _FLAGS[argument] if value is None else f"{_FLAGS[argument]} {value}"

    return _MENTION.sub(spelt, message)
