"""Currency signs and codes. Money is never converted, so a second currency is an error."""

import unicodedata
from dataclasses import dataclass

from frankbid.formats.sheets.problems import Problems
from frankbid.support.display import show

_SIGNS = {
    "€": "EUR", "£": "GBP", "₹": "INR", "₪": "ILS", "₩": "KRW", "₽": "RUB", "₺": "TRY", "₴": "UAH",
    "$": "USD CAD AUD NZD MXN SGD HKD ARS CLP COP TWD", "US$": "USD", "C$": "CAD", "CA$": "CAD",
    "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD", "R$": "BRL", "¥": "JPY CNY",
    "KR": "SEK NOK DKK ISK", "ZŁ": "PLN", "KČ": "CZK", "FT": "HUF", "FR": "CHF", "R": "ZAR",
    "RS": "INR PKR", "РУБ": "RUB", "LEI": "RON",
}  # fmt: skip
_UNSIGNED = "AED SAR THB IDR MYR NGN KES PHP EGP VND QAR KWD BGN PEN BDT MAD"
_CODES = set(" ".join([*_SIGNS.values(), _UNSIGNED]).split())


class Priced(float):
    """A workbook's number, with the currency that its cell is shown in."""

    unit: str


@dataclass
class Currency:
    """What the money read so far could be in, and the cell that says so."""

    codes: set[str] | None = None
    witness: str = ""
    unit: str = ""
    """The sign or code as it is written there."""

    @property
    def code(self) -> str | None:
        """If only one is possible."""
        return (
            min(self.codes) if self.codes and self.codes & _CODES and len(self.codes) == 1 else None
        )

    def note(self, unit: str, place: str, problems: Problems) -> None:
        codes = currencies(unit) or {unit.upper()}
        if self.codes is not None and self.codes.isdisjoint(codes):
            problems.add(
                place,
                f"mixed currencies: this is in {show(unit)}, but {self.witness}. Convert all the "
                "money to one currency.",
            )
        elif self.codes is None or not self.codes <= codes:
            self.codes = codes & (self.codes or codes)
            self.witness, self.unit = f"{place} is in {show(unit)}", unit


def currencies(unit: str) -> set[str]:
    """The currencies that a sign or code could stand for. Empty if it is neither."""
    name = unicodedata.normalize("NFKC", unit).upper().rstrip(".")
    if name in _SIGNS:
        return set(_SIGNS[name].split())
    is_sign = len(name) == 1 and unicodedata.category(name) == "Sc" and name != "¢"
    return {name} if is_sign or name in _CODES else set()
