"""Headers that we do not read, but that look as if they should change the sale.

Each can mean something else: a `floor` may be a storey, and a `capacity` a number of seats. So
the column is left unread, and the seller is told what to rename it.
"""

import re

_WORDS = {
    "supply": "supply supplies capacity quantity qty copies stock units available inventory seats",
    "reserve": "reserve reserves floor minimum min price starting opening",
    "budget": "budget budgets cap spend spending",
    "limit": "limit limits max maximum",
    "value": "value values bid bids amount offer",
    "status": "status withdrawn cancelled canceled active",
}
_TOPICS = {word: topic for topic, words in _WORDS.items() for word in words.split()}
_FILLERS = {"total", "of", "no", "number", "items", "slots", "lots", "weekly", "monthly"}
_BOOKKEEPING = {
    "timestamp", "time", "date", "submitted", "submission", "response", "id", "email", "mail",
    "username", "name", "phone", "zeitstempel", "horodateur", "tijdstempel", "temporal",
}  # fmt: skip
_AROUND_BOOKKEEPING = {
    "start", "completion", "last", "modified", "at", "on", "e", "address", "number", "marca",
    "contact", "your",
}  # fmt: skip
NOTES = ("note", "notes", "comment", "comments", "remarks", "description", "contact", "email")
_OTHERWISE = "If it is only a note, rename it `notes`."
_ADVICE = {
    ("supply", "items"): "If it is the number of copies, rename it `supply`.",
    ("supply", None): "A bidder wins at most one copy of an item. If this is the number of copies "
    "for sale, put it in the `items` table as `supply`.",
    ("reserve", "items"): "If it is the least price, rename it `reserve`.",
    ("reserve", None): "If it is the least price, put it in the `items` table as `reserve`.",
    ("budget", None): "Budgets are not modelled, so a bidder may pay more than this. To bound how "
    "many items count, use `group` and `limit` in the `bids` table. The most that everything "
    f"together is worth to a bidder is its `value cap` there. {_OTHERWISE}",
    ("limit", "items"): "If it is the number of copies, rename it `supply`.",
    ("limit", None): "If it is the most items that count for a bidder, give it as `limit` in the "
    "`bids` table, beside a `group`.",
    ("value", "items"): "If it is the least price, rename it `reserve`.",
    ("value", None): "If it holds the bids, it must be the `value` column of the `bids` table.",
    ("status", "items"): f"To withdraw an item, give it a `supply` of 0. {_OTHERWISE}",
    ("status", None): f"Every row counts, so delete any that is withdrawn. {_OTHERWISE}",
}


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.replace("#", " no "))


def advice_on(name: str, kind: str, may_be_notes: bool = True) -> str | None:
    """What to do about an unread column of a table. None if it looks like mere notes."""
    advice = _advice(name, kind)
    return (
        advice if may_be_notes or not advice else advice.replace(_OTHERWISE, "Delete the column.")
    )


def _advice(name: str, kind: str) -> str | None:
    if (name, kind) == ("people", "bids"):
        return f"A bid on people names their kind, in a row with no item. {_OTHERWISE}"
    words = words_of(name)
    if words and words[-1] in ("date", "time", "id", "no", "number", "notes", "hours", "from"):
        return None
    topics = {_TOPICS.get(word) for word in words}
    topic = next((topic for topic in ("budget", *_WORDS) if topic in topics), None)
    return None if topic is None else _ADVICE.get((topic, kind)) or _ADVICE[topic, None]


def is_setting(name: str) -> bool:
    """Whether a label has no words but these: `Max budget (EUR)`, but not `Ground floor`."""
    words = set(words_of(re.sub(r"[(\[].*", "", name))) - _FILLERS
    return bool(words) and words <= _TOPICS.keys() and not words <= {"max", "min", "opening"}


def is_bookkeeping(name: str) -> bool:
    """Whether a header is one that online forms add to each answer, such as `Timestamp`."""
    words = set(words_of(name))
    return words <= _BOOKKEEPING | _AROUND_BOOKKEEPING and not words.isdisjoint(_BOOKKEEPING)
