"""Names so alike that one is probably a slip for the other, like Garage and `Garage.`."""

import re
import unicodedata
from collections.abc import Iterator, Mapping

_NOISE = re.compile(r"(?<!\d)[\W_]+|[\W_]+(?!\d)")
"""Spaces and punctuation, but not between digits: 1.1 is not 11."""
_COMPANY = re.compile(r"^the |\W(?:ltd|limited|inc|llc|plc|gmbh|co|corp|ag|bv|sa)\W*$")
_SPELLCHECKED_NAMES, _SPELLCHECKED_LENGTH = 5_000, 60
_LONG_WORD = re.compile(r"[^\W\d_]{5,}")


def near_twins(names: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Pairs of an earlier name and a later one, from {folded name: name}."""
    seen: dict[object, str] = {}
    spellcheck = len(names) <= _SPELLCHECKED_NAMES
    for folded, name in names.items():
        twin = seen.setdefault(_skeleton(folded), name)
        if spellcheck and len(folded) <= _SPELLCHECKED_LENGTH:
            marks, probes = _slips(folded)
            twin = next((seen[key] for key in probes if key in seen), twin)
            seen.update(dict.fromkeys(marks, name))
        if twin != name:
            yield twin, name


def _skeleton(folded: str) -> str:
    joined = folded.replace(" ", "")
    if joined[-1:].isdigit() and joined.isalnum() and joined.isascii():
        return joined  # The quick way, for numbered names.
    if not folded.isascii():
        # Accents are dropped. In other scripts a combining mark is often a whole vowel.
        folded = "".join(c for c in folded if not "\u0300" <= c <= "\u036f")
        if any(unicodedata.category(c)[0] in "MS" for c in folded):
            return folded
    return _NOISE.sub("", _COMPANY.sub("", folded)) or folded


def _slips(name: str) -> tuple[list[object], list[object]]:
    """The keys to file a name under, and those under which a name one slip away would be filed.

    A slip is a letter added, dropped, changed or swapped within a long word. A changed last letter
    is how a series is named, as in ScreenA and ScreenB.
    """
    marks: list[object] = [("whole", name)]
    probes: list[object] = [("shortened", name)]
    for word in _LONG_WORD.finditer(name):
        for k in range(*word.span()):
            before, after = name[:k], name[k + 1 :]
            marks.append(("shortened", before + after))
            probes.append(("whole", before + after))
            if k + 1 < word.end():
                marks.append((before, after, "changed"))
                probes += [marks[-1], ("whole", before + after[0] + name[k] + after[1:])]
    return marks, probes
