"""What a column's name suggests. No name decides a role unless the values fit it."""

import re
from functools import lru_cache
from typing import Literal, TypeAlias

Hint: TypeAlias = Literal[
    "trait", "id", "serial", "numbered", "year", "month", "day", "date", "latitude", "longitude",
    "code", "circumstance", "",
]  # fmt: skip

_NUMBER = r"(n[or]|nro|num(ber|mer|ero)?|code|#)"
_CODE = (
    r"(blo(ck?|que)|blk|rep(l|licate|etition|eat)?|batch|(sub)?plot|site|station|transect|quadrat"
    r"|data ?set|study|experiment|trial|session|visit|wave|recording|run|plate|cohort|treatment"
    r"|trt|condition|group|class|type|category|region|country|state|location|locality|habitat"
    r"|pop(ulation)?|species|genotype|line|strain|family|dam|sire|mother|father|litter|brood|nest"
    r"|colony|tank|cage|school|cent(re|er)|observer|operator|rater|season|quarter|week|hour|sex"
    r"|gender|race|ethnic(ity)?|educ(ation)?|marital|occupation|religion|nationality|status)"
)
# The first pattern that matches the whole name, in lower case and with spaces between words.
_HINTS: dict[Hint, str] = {
    "id": r"(.* )?ids?|id .*",
    "trait": r"(.* )?(per|counts?|scores?|ratings?|scale|items?|likert|agree\w*|total)( .*)?"
    r"|(n|no|num|number) .+",
    "year": r"(.* )?(year|yr|jahr|ann[ée]e|a[ñn]n?o|rok|год)( .*)?",
    "month": r"(.* )?(month|monat|mois|m[eê]s|mese|maand|месяц)|mon?",
    "day": r"day|jour|d[ií]a|giorno|dag|день|doy|yday|day of .*|julian( day)?",
    "date": r"(.* )?(date|datum|fecha|дата|timestamp)",
    "latitude": r"(.* )?(lat|latitude?|northing)( .*)?",
    "longitude": r"(.* )?(lon|long|lng|longitude?|easting)( .*)?",
    "serial": r"(.* )?(idx|serial|catalog(ue)?|accession|voucher|barcode|record)( .*)?"
    rf"|{_NUMBER}|index|unnamed.*|(row ?(names?)?|obs(ervation)?|case|specimen|sample|subject"
    rf"|individual|participant|patient|animal|tag|ring|field) ?{_NUMBER}?",
    "code": rf"{_CODE}( ?({_NUMBER}|level|status|group|type))?|.+ (code|group|type|category)",
    "numbered": rf".+ {_NUMBER}|.+(nr|nummer)",
    "circumstance": rf"age( .*)?|alter|edad|altitude|elevation|dose|.+ {_CODE}",
}


@lru_cache(maxsize=4096)
def hint(name: str) -> Hint:
    """Say what kind of column is usually called so."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    words = " ".join(re.findall(r"[^\W_]+|#", spaced)).casefold()
    return next((kind for kind, pattern in _HINTS.items() if re.fullmatch(pattern, words)), "")


def stem(name: str) -> str:
    """Return what numbered columns such as Q1, Q2 and Q3r share, or else nothing."""
    numbered = re.fullmatch(r"(\D+)\d[\d_.]*[a-zA-Z]?", name)
    return numbered[1] if numbered else ""
