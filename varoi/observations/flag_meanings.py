"""Which values of a quality flag mean "bad": by its attributes, else by its convention."""

import re
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from varoi.formats.spelling import plain
from varoi.formats.table import Table

_BAD = re.compile(
    r"(?<!\bnot )(?<!\bno )(?<!\bnon )"
    r"\b(bad|worst|fail(s|ed|ure)?|missing|no data|invalid|"
    r"not valid|not good|rejected|erroneous|wrong|incorrect|unusable|(do not|dont) use)\b"
)
# What names a convention, and its bad flags. Those that are only doubtful are kept.
_CONVENTIONS = {
    "qartod|qc_agg|aggregate_quality_flag": "4 9",
    r"\bwoce\b|flag_w\b": "4 5 9",
    r"qv:odv": "8",
    "qc summary": "X B",  # MADIS
    r"\bargo\b|oceansites|seadatanet|copernicus|gtspp|\bimos\b|\bego\b": "3 4 9",
}


class FlagMeaning(NamedTuple):
    codes: tuple[str, ...] = ()  # whole cells that are bad
    patterns: tuple[tuple[int, int], ...] = ()  # a mask, and the bits under it that are bad

    def is_bad(self, cell: str) -> bool:
        bits = _whole(cell)
        return (cell if bits is None else str(bits)) in self.codes or (
            bits is not None and any(bits & mask == bad for mask, bad in self.patterns)
        )

    def __str__(self) -> str:
        words = [*self.codes, *(f"mask {mask}" for mask, _ in self.patterns)]
        if len(words) < 2:
            return f"{words[0] if words else 'none'} is bad"
        return f"{', '.join(words[:-1])} and {words[-1]} are bad"


def meaning_of(table: Table, flag: Hashable, header: Hashable) -> FlagMeaning | None:
    """Of the column `flag`, which belongs to `header`; None if nothing says."""
    attrs = table.attrs.get(flag, {})
    if (meaning := _stated(attrs)) is not None or (meaning := _assessed(attrs, "")) is not None:
        return meaning
    if str(flag).startswith("qc_") and (meaning := _assessed(table.about, "qc_")) is not None:
        return meaning
    if plain(flag) == "qualitylevel" and is_sea_temperature(table, header):
        return FlagMeaning(("0", "1", "2"))  # GHRSST: no data, bad and worst
    keys = (
        "conventions",
        "Conventions",
        "quality_control_conventions",
        "standard_name",
        "long_name",
    )
    texts = [" ".join([str(flag), *(table.attribute(flag, key) for key in keys)])]
    if plain(flag).endswith("qc") and not ("flag_meanings" in attrs or "flag_masks" in attrs):
        texts.append(str(table.about.get("Conventions", "")))
        if {"positionqc", "cyclenumber"} & set(map(plain, table.frame.columns)):
            texts.append("argo")  # its tables lose their attributes on the way to CSV
    for text in texts:
        for pattern, codes in _CONVENTIONS.items():
            if re.search(pattern, text, re.IGNORECASE):
                return FlagMeaning(tuple(codes.split()))
    return None


def is_sea_temperature(table: Table, header: Hashable) -> bool:
    words = plain(header) + plain(table.attribute(header, "standard_name"))
    return bool(re.search("^(analysed|adjusted)?sst(?!dtime)|seasurface[a-z]*temp", words))


def _stated(attrs: Mapping[str, object]) -> FlagMeaning | None:
    """By CF's attributes; ARM adds a verdict on each."""
    meanings = _items(attrs.get("flag_assessments", attrs.get("flag_meanings")))
    meanings = [re.sub(r"[\W_]+", " ", meaning.lower()) for meaning in meanings]
    values, masks = _items(attrs.get("flag_values")), _items(attrs.get("flag_masks"))
    bad = [k for k, meaning in enumerate(meanings) if _BAD.search(meaning)]
    if meanings[:1] == ["accepted"]:  # and the others are the reasons not to
        bad = list(range(1, len(meanings)))
    if not (bad or "flag_assessments" in attrs):
        return None
    if len(masks) == len(meanings):
        under = values if len(values) == len(masks) else masks
        pairs = [(_whole(masks[k]), _whole(under[k])) for k in bad]
        return FlagMeaning(patterns=tuple((m, v) for m, v in pairs if m and v is not None))
    if len(values) != len(meanings):
        return None
    return FlagMeaning(
        tuple(values[k] if (n := _whole(values[k])) is None else str(n) for k in bad)
    )


def _assessed(attrs: Mapping[str, object], prefix: str) -> FlagMeaning | None:
    """By ARM's bit_1_assessment = "Bad" and the like."""
    verdicts = [
        (found[1], int(found[2]), str(verdict).strip().lower() in ("bad", "incorrect"))
        for key, verdict in attrs.items()
        if (found := re.fullmatch(prefix + r"(bit|flag)_(\d\d?)_assessment", str(key)))
    ]
    masks = [1 << (n - 1) for kind, n, bad in verdicts if bad and kind == "bit" and n]
    codes = tuple(str(n) for kind, n, bad in verdicts if bad and kind == "flag")
    return FlagMeaning(codes, tuple((mask, mask) for mask in masks)) if verdicts else None


def _items(attribute: object) -> list[str]:
    """An array's entries, or the words of a text."""
    if attribute is None:
        return []
    if isinstance(attribute, bytes):
        attribute = attribute.decode(errors="replace")
    if isinstance(attribute, str):
        words = attribute.replace(",", " ").split()
        return list(words[0]) if words == ["0123456789"] else words
    return [str(item) for item in np.ravel(np.asarray(attribute))]


def _whole(text: str) -> int | None:
    """Also as CDL writes a byte, 1b, which some files keep as text."""
    found = re.fullmatch(r"(-?\d+)(\.0*|[bs])?", text)
    return int(found[1]) if found else None
