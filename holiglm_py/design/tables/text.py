"""Text that is something else in disguise: numbers, amounts with a unit, or dates."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from holiglm_py.design.tables.table import Table
from holiglm_py.errors import DataError

_DIGITS = r"[-+\u2212]?(?:\d[\d.,'\u2019\s]*|[.,]\d+)(?:[eE][-+]?\d+)?"
_SIGNS = "$€£¥₹₩₽₺₪₫₱฿¢"
_CODES = (
    "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD|INR|KRW|SEK|NOK|DKK|ISK|PLN|CZK|HUF|RON|RUB|UAH"
    "|TRY|BRL|MXN|ARS|CLP|COP|ZAR|NGN|KES|EGP|AED|SAR|ILS|THB|IDR|MYR|PHP|VND|TWD|PKR|BDT"
)
_CURRENCY = rf"(?:[A-Z]{{0,2}}[{_SIGNS}]|(?i:{_CODES}|kr\.?|rs\.?|rp|fr\.|zł|kč))"
#: Units that say "an amount" however few the values. Those of time often name categories.
_UNITS = (
    r"(?i:[kmµμu]g|[kcmµμ]m|[mcd]l|lbs?|oz|ft|mi|miles?|mph|kph|kmh|[kmg]wh?|hp|[kmgt]b|[kmg]?hz"
    r"|kcal|kj|ms|mmhg|bpm|rpm|ppm|psi|k?pa|ha|sq\.? ?(?:m|ft)|euros?|dollars?|pounds?|kilos?"
    r"|[kcm]?m[23²³]|[a-zµμ]+/[a-z]+[23²³]?|°\s?[cf]?)|(?<=\s)[mglLtWV]"
)
#: A number as people and spreadsheets write it: any separators, a currency, a percent or a unit.
_NUMBER = re.compile(
    rf"[\s'(]*[-+\u2212]?(?:{_CURRENCY}\s?)?{_DIGITS}\s*(?:[%‰]|{_CURRENCY}|{_UNITS}|[.,]-)?\)?\s*"
)
#: A number and any other word, which is a unit if many numbers share it; "5th" is a rank.
_WORDED = re.compile(rf"\s*{_DIGITS}\s*(?!(?:st|nd|rd|th)\b)([^\W\d_]+?)s?\.?\s*")
_MANY_AMOUNTS = 8
#: A class at an end of a short scale, as in 0, 1, 2, "3+"; and the most classes of such a scale.
_OPEN_CLASS = re.compile(
    r"(?:[<>]=?|[≤≥])\s?\d+|\d+\s?(?:\+|plus|(?:or|and) [a-z]+)", re.IGNORECASE
)
_MAX_CLASSES = 15
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_DAY, _YEAR = r"(?:0?[1-9]|[12]\d|3[01])", r"(?:1[6-9]|2[01])\d\d"
_DATE = re.compile(
    rf"\s*(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s)?(?:{_YEAR}[-/.]{_DAY}[-/.]{_DAY}"
    rf"|{_DAY}([-/.]){_DAY}\1(?:{_YEAR}|\d\d)|{_YEAR}[-/](?:0[1-9]|1[0-2])|{_DAY}/{_YEAR}"
    rf"|(?:{_DAY}(?:st|nd|rd|th|\.)?[-/\s]?)?{_MONTH},?[-/\s]?{_YEAR}|{_DAY}[-/\s]?{_MONTH}[-/\s]?\d\d"
    rf"|{_MONTH}\s{_DAY}(?:st|nd|rd|th)?,?\s{_YEAR}|{_YEAR}[-/\s]{_MONTH}(?:[-/\s]{_DAY})?)"
    r"(?:[T\s,]+\d\d?:\d\d[\d:.]*\s?(?:[ap]m)?\s?(?:z|utc|[-+][\d:]+)?)?\s*",
    re.IGNORECASE,
)
#: "2010-11" may be a November, but is a season if every value ends in the year after its own.
_SEASON = re.compile(r"\d\d(\d\d)[-/](\d\d)")


def quoted(name: str) -> str:
    """Spell a column's name as a formula needs it."""
    return name if name.isidentifier() else f"`{name}`"


def or_as_factor(name: str, table: Table | None) -> str:
    """Return the end of a remedy: how to say that a column is meant as a factor."""
    if table is not None and not table.has_formula:
        return ", or use .astype('category') if its values are categories"
    spelt = name if name.endswith(")") and "(" in name and " (" not in name else quoted(name)
    return f", or write C({spelt}) if its values are categories"


def leave_out(name: str, table: Table) -> str:
    """Return how to leave out a column that came in unnamed."""
    return f"Leave it out with . - {quoted(name)}" if table.has_formula else "Drop it from X"


def reject_dates(
    column: pd.Series, name: str, table: Table | None = None, *, may_be_factor: bool = True
) -> None:
    """Refuse dates and durations, whose unit and origin only the user knows."""
    boxed = column.dtype == object and pd.api.types.infer_dtype(column) in ("date", "datetime")
    if boxed or column.dtype.kind in "mM":
        raise DataError(
            f"{name} holds dates or durations, such as {column.iloc[0]}. Convert it to a number, "
            f"such as days since a start{or_as_factor(name, table) * may_be_factor}."
        )


def reject_numeric_text(
    column: pd.Series, name: str, table: Table | None = None, *, may_be_factor: bool = True
) -> None:
    """Refuse text in which most of the rows, or of the distinct values, are numbers or dates."""
    otherwise = or_as_factor(name, table) * may_be_factor
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return
    codes, distinct = pd.factorize(column)
    values = distinct.tolist()
    texts = [str(value) for value in values]

    def mostly(found: list[bool]) -> bool:
        flags = np.array(found)
        return any(found) and bool(max(flags.mean(), flags[codes[codes >= 0]].mean()) > 0.5)

    if mostly(
        dated := [isinstance(v, str) and bool(_DATE.fullmatch(v)) for v in values]
    ) and not _are_seasons(texts):
        raise DataError(
            f"{name} holds dates as text, such as {values[dated.index(True)]!r}. Convert it with "
            "pandas.to_datetime, giving its format=, and then to a number, such as days since a "
            f"start{otherwise}."
        )
    if not mostly(_are_numbers(texts)) or _are_classes(texts):
        return
    if table is not None and name in table:
        # The value that made the column text, such as a unit, may be in a row that has left.
        values = table.whole.column(name).dropna().unique().tolist()
    numeric = dict(zip(values, _are_numbers([str(value) for value in values]), strict=True))
    offender = min(values, key=lambda value: (numeric[value], _cleanliness(value)))
    where = ""
    if table is not None and name in table and not numeric[offender]:
        where = f" in {table.whole.describe(table.whole.column(name).isin([offender]).to_numpy())}"
    raise DataError(
        f"{name} holds numbers as text, such as {offender!r}{where}"
        f"{'' if numeric[offender] else ', which is no number'}. "
        f"{_remedy(str(offender), numeric[offender])}{otherwise}."
    )


def _are_seasons(texts: list[str]) -> bool:
    found = map(_SEASON.fullmatch, texts)
    return all(match and (int(match[1]) + 1) % 100 == int(match[2]) for match in found)


def _are_classes(texts: list[str]) -> bool:
    ends = [text for text in texts if not text.isdigit()]
    few = len(texts) <= _MAX_CLASSES and 1 <= len(ends) <= 2
    return few and all(map(_OPEN_CLASS.fullmatch, ends))


def _are_numbers(texts: list[str]) -> list[bool]:
    words = [m[1].casefold() if (m := _WORDED.fullmatch(t)) else None for t in texts]
    counts, many = Counter(words), max(_MANY_AMOUNTS, len(texts) / 2)
    shared = [word is not None and counts[word] >= many for word in words]
    return [unit or bool(_NUMBER.fullmatch(t)) for t, unit in zip(texts, shared, strict=True)]


def _cleanliness(value: Any) -> int:
    """Rank a number by how readily it converts, so that a message shows the one to blame."""
    if not isinstance(value, str):
        return 3
    try:
        float(value)
    except ValueError:
        return 0
    return 1 if value != value.strip() else 2


def _remedy(offender: str, numeric: bool) -> str:
    if not numeric:
        return (
            "Correct it, or skip a row of units with read_csv's skiprows=, or make it missing with "
            "na_values="
        )
    if _cleanliness(offender):
        return "Convert it with pandas.to_numeric"
    if re.fullmatch(_DIGITS, offender.strip()):
        return "Set read_csv's decimal= and thousands=, or mend the separators and convert it"
    return "Bring it to one unit, remove the unit and any separators, and use pandas.to_numeric"
