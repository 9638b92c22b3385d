"""What a column's name suggests. No name decides a role unless the values fit it."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, TypeAlias

Hint: TypeAlias = Literal[
    "id", "trait", "year", "month", "day", "date", "latitude", "longitude", "serial", "code",
    "numbered", "circumstance", "either", "",
]  # fmt: skip

_NUMBER = r"(n[or]|nro|num(ber|mer|ero)?|code|#)"
_UNIT = (
    r"(row ?(names?)?|obs(ervation)?|case|specimen|sample|subj(ect)?|ind(ividu(al|um|o)?)?"
    r"|participant|patient|proband|student|animal|tag|ring|field)"
)
_CODE = (
    r"(blo(ck?|que|co|k)|blk|rep(l|licate|etition|eticao|eticion|eat)?|wiederholung|batch"
    r"|(sub)?plot|parcel(a|le)|sit(e|io)|standort|station|transect|quadrat|stratum|data ?set|study"
    r"|experiment|trial|session|visit|wave|recording|cohort|treatment|tratam(i?)ento|traitement|trt"
    r"|group|grup(o|pe)|type|category|region|country|location|locality|habitat|species|genotype"
    r"|famil(y|ia|ie|le)|dam|sire|mother|father|school|observer|operator|rater|season|sex[eo]?"
    r"|sesso|geschlecht|gender|genero|race|ra[cz]a|ethnic(ity)?|etnia|educ(ation)?|escolaridade?"
    r"|status|marital|occupation|religion|nationality|пол|性别|性別)"
)
# A litter may be a label or its size, and condition a treatment or a bird's fatness.
_EITHER = (
    r"(run|plate|condition|class|state|pop(ulation)?|line|strain|litter|brood|nest|pair"
    r"|colony|tank|cage|cent(re|er)|inst(itution)?|quarter|week|hour|number)"
)
_DEGREES = r"((decimal|dec|gps|site|start|end|deg(rees)?|dd|wgs ?84|[nsew]) ?)*"
# The first pattern counts that matches the whole name: lower case, without accents, and spaced.
_HINTS: dict[Hint, str] = {
    "id": r"(.* )?ids?|id .*",
    "trait": r"(.* )?(per|last|past|counts?|scores?|ratings?|scale|items?|likert|agree\w*|total)"
    r"( .*)?|(n|no|num|number) .+",
    "year": r"(.* )?(year|yr|jahr|annee|ann?o|rok|год|年份?)( .*)?",
    "month": r"(.* )?(month|monat|mois|mese?|maand|месяц|月份?)|mon?",
    "day": r"day|jour|dia|giorno|dag|день|日|doy|yday|day of .*|julian( day)?",
    "date": r"(.* )?(date|fecha|дата|timestamp)|.*datum|.+ dt|日期|日付",
    "latitude": rf"{_DEGREES}lat ?{_DEGREES}|(.* )?(latitud(e|ine)?|northing|широта|纬度)( .*)?",
    "longitude": rf"{_DEGREES}(long?|lng) ?{_DEGREES}"
    r"|(.* )?(longitud(e|ine)?|easting|долгота|经度)( .*)?",
    "serial": r"(.* )?(idx|serial|catalog(ue)?|accession|voucher|barcode|record)( .*)?"
    rf"|n[or]|nro|num(mer|ero)?|code|#|номер|编号|番号|index|unnamed.*|{_UNIT} ?{_NUMBER}?",
    "code": rf"{_CODE}( ?({_NUMBER}|level|status|group|type))?|{_EITHER} ?{_NUMBER}"
    r"|.+ (code|group|type|category)",
    "numbered": rf".+ {_NUMBER}|.+(nr|nummer)",
    "circumstance": r"(age|alter|edad|idade|eta|leeftijd|wiek|возраст|年龄|年齢)( .*)?"
    r"|(altitude?|elev(ation)?|dose)( m)?|(sampling|survey) weight",
    "either": rf"{_EITHER}|.+ ({_CODE}|{_EITHER})",
}


@lru_cache(maxsize=4096)
def hint(name: str) -> Hint:
    """Say what kind of column is usually called so."""
    spelling = " ".join(words(name))
    return next((kind for kind, pattern in _HINTS.items() if re.fullmatch(pattern, spelling)), "")


def is_of_a_ratio(name: str) -> bool:
    """Tell whether a column is called as ratios and indices are."""
    return "/" in name or not {"ratio", "index", "bmi", "per", "relative"}.isdisjoint(words(name))


def is_of_a_score(name: str) -> bool:
    """Tell whether a column is called as scores on principal or other axes are."""
    return bool(re.fullmatch(r"(pc|pca|prin|comp|cv|ld|rw|dim|factor) ?\d+", " ".join(words(name))))


def words(name: str) -> list[str]:
    """Split a name such as "añoCaptura" into plain words: "ano" and "captura"."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain).casefold())


def stem(name: str) -> str:
    """Return what numbered columns such as Q1, Q2 and Q3r share, or else nothing."""
    numbered = re.fullmatch(r"(\D+)\d[\d_.]*[a-zA-Z]?", name)
    return numbered[1] if numbered else ""
