"""What a form says to its bidder. Any other text on a form is the bidder's own.

Forms that were sent out carry these words and come back, so add to them, but change none.
"""

import re
from typing import Any

TITLE, REHEARSAL_TITLE = "Bid form", "Bid form: rehearsal, not a real sale"
STEPS = {
    "Step one": "Go to the sheet {main}. In the yellow cells, type what each thing is truly worth "
    "to you{unit}. A row that you leave blank bids nothing.{also}",
    "Step two": "Do not lower your figures to get a better price. They are not your price, which "
    "depends on what your taking part costs others. The rules page, rules.html, explains this, and "
    "says what is not promised.",
    "Step three": "Save this file and send it back to the seller. Keep a copy, and show it to "
    "nobody else: the token below proves that it is yours. Leave your name and that token as they "
    "are. If you have frankbid, 'frankbid check' on this file shows how your bid is understood.",
    "No notes": "Type only in the yellow cells. A note, a comment or a condition in words, such as "
    "a budget, binds nobody, so a form that has one is refused.",
    "The draw": "It is at {when}. The seller must send you the seal first.",
}
"""By label. The last is only for a sale with a public draw."""
STEPS_WITH_BUDGET = STEPS | {
    "No notes": "Type only in the yellow cells. A note, a comment or a condition in words binds "
    "nobody, so a form that has one is refused. Your budget has a box of its own, below.",
}
ALSO = " You may also use {others}. All of it adds up."
OPTIONAL = "Optional"
CAP_HEADING = "The most that everything together is worth to you"
ON_CAP = (
    "This is not a spending limit. Once your items are worth this much to you, you are given no "
    "more, however cheap they are. Leave it blank if there is no such amount."
)
BUDGET_HEADING = "Your budget: the most that you will pay"
ON_BUDGET = (
    "Your bill before tax will never be above this amount{unit}. Still type what each thing is "
    "truly worth, even if that adds up to far more. Leave it blank if you have no budget: 0 buys "
    "only what is free."
)
ON_TOP = "Optional, and on top of the sheet {main}. "
HINTS = {
    "people": "What is reaching one such person worth to you{unit}? Someone who is reached twice "
    "counts once.",
    "segment": "What is reaching the whole segment worth to you{unit}? Reaching half of it is "
    "then worth half as much.",
    "item": "What is each item worth to you{unit}? The values of the items that you win add up.",
}
ON_GROUPS = (
    " If you want only one of several items, give them the same group name. To want more than one, "
    "give that group a limit on the sheet 'limits'."
)
ON_LIMITS = (
    "Optional. Only the best few items of a group count, and its limit says how many. A group that "
    "is not listed here has a limit of 1. For one course in each period and four in all: make "
    "each period a group, list each here with the limit 1 and within 'all', and add the group "
    "'all' with the limit 4."
)


def _pattern(template: str) -> str:
    """A regular expression for the text, however its fields are filled in."""
    fields = {
        "main": r"'bid on \w+'",
        "others": r"'bid on \w+'(?: and 'bid on \w+')?",
        "unit": r"(?:, in \S{1,8})?",
        "when": r"[\d :-]+ UTC",
    }
    if "{also}" in template:
        fields["also"] = f"(?:{_pattern(ALSO)})?"
    return re.sub(r"\\\{(\w+)\\\}", lambda field: fields[field[1]], re.escape(template))


_PARAGRAPHS = (
    *STEPS.values(), STEPS_WITH_BUDGET["No notes"], ON_CAP, ON_BUDGET, ON_LIMITS, CAP_HEADING,
    BUDGET_HEADING,
)  # fmt: skip
_LABELS = (TITLE, REHEARSAL_TITLE, *STEPS, OPTIONAL)
_HINT = "|".join(map(_pattern, HINTS.values()))
_FORM_TEXT = re.compile(
    "|".join(map(_pattern, _PARAGRAPHS))
    + f"|(?:{_pattern(ON_TOP)})?(?:{_HINT})(?:{_pattern(ON_GROUPS)})?"
)


def typed_text(cell: Any) -> Any:
    """A cell without the form's own words: "", or what was typed after them, or all of it."""
    if not isinstance(cell, str):
        return cell
    text = " ".join(cell.split())
    if text in _LABELS or _FORM_TEXT.fullmatch(text):
        return ""
    start = _FORM_TEXT.match(text)
    return text[start.end() :].strip() if start and start[0].endswith(".") else cell
