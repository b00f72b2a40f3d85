"""The texts that a failed formula leaves in a CSV file, or in cells pasted as values."""

import re

# Listed rather than matched by their shape, since #1 and #YOLO! can be names. Closing marks and the
# Spanish opening ones are left out here.
_BY_LANGUAGE = {
    "English": "N/A DIV/0 VALUE REF NAME NUM NULL SPILL CALC FIELD BLOCKED CONNECT BUSY UNKNOWN "
    "GETTING_DATA ERROR EXTERNAL PYTHON",
    "German": "NV WERT BEZUG ZAHL ÜBERLAUF KALK",
    "French": "VALEUR NOM NOMBRE NUL PROPAGATION EPARS",
    "Spanish and Portuguese": "N/D VALOR NOME NÚM NULO DESBORDAMIENTO DESPEJAR",
    "Italian": "N/DISP VALORE RIF NULLO ESPANSIONE",
    "Dutch": "N/B NB DEEL/0 DELING.DOOR.0 WAARDE VERW NAAM GETAL LEEG OVERLOPEN",
    "Nordic": "SAKNAS DIVISION/0 VÄRDEFEL REFERENS NAMN OGILTIGT SKÄRNING I/T VERDI VÆRDI NAVN "
    "REFERENCE PUUTTUU JAKO/0 ARVO VIITTAUS NIMI LUKU TYHJÄ",
    "Polish": "DZIEL/0 ARG ADR NAZWA LICZBA ZERO",
    "Czech and Slovak": "NENÍ_K_DISPOZICI DĚLENÍ_NULOU HODNOTA ODKAZ NÁZEV ČÍSLO NEDOSTUPNÝ "
    "DELENIENULOU NÁZOV",
    "Hungarian": "HIÁNYZIK ZÉRÓOSZTÓ ÉRTÉK HIV NÉV SZÁM NULLA",
    "Turkish": "YOK SAYI/0 BÖL/0 DEĞER BAŞV AD SAYI BOŞ",
    "Russian": "Н/Д ДЕЛ/0 ЗНАЧ ССЫЛКА ИМЯ ЧИСЛО ПУСТО",
    "Greek": "Δ/Υ ΔΙΑΙΡ./0 ΤΙΜΗ ΑΝΑΦ ΟΝΟΜΑ ΑΡΙΘ ΚΕΝΟ",
}
_WORDS = frozenset(" ".join(_BY_LANGUAGE.values()).split())
_UNMARKED = frozenset(["NV", "NB", "YOK", "HIÁNYZIK", "NEDOSTUPNÝ", "ERROR"])
_MARKED = re.compile(r"# ?[¡¿]?([^\s!?;]+) ?([!?;])?")
_OTHER = re.compile(r"#{3,}|(?:Err|Fehler|Erro|Error|Errore|Fout|Błąd|Ошибка) ?: ?5\d\d")
"""A column too narrow for its number, and LibreOffice's numbered errors."""


def is_error(text: str) -> bool:
    if text[:1] != "#" and ":" not in text:
        return False
    if found := _MARKED.fullmatch(text):
        word = found[1].upper()
        if word in _WORDS and (found[2] or word in _UNMARKED or not word.isalpha()):
            return True
    return _OTHER.fullmatch(text) is not None


def error_fault(text: str) -> str:
    return f"'{text}' is a formula's error. Correct the formula, or type what the cell should hold."
