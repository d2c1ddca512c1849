"""What a column's name suggests that it holds. Only warnings and `ofdma trace` rest on these."""

import functools
import re
import unicodedata

_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_USER = r"(imsi|rnti|crnti|ue|ueid|user|userid|node|nodeid|flow|flowid|station|sta|client|device|terminal)"
_PATTERNS = {
    "gap": r".*\b(gap|next|delta|interval|iat|interarrival|inter arrival)\b.*",
    "time": r"t|ts|t (s|ms|us|ns)|(.* )?(time|timestamp|datetime|date|seconds|epoch)\b.*",
    "counter": r"index|idx|slot|sample|no|nr|seq|sequence|frame|subframe|sfn|tti|unnamed 0",
    "user": rf"(c )?{_USER}( (id|idx|index|name))?|id",
    "one user": rf"(.* )?{_USER} \d+( .*)?",
    "subband": r"(rb|prb|rbg|subband|subcarrier|sc|resource block)( (id|idx|index))?",
    "direction": r"dir|direction|link|dl ul|ul dl",
    "source": r"(.* )?(source|src|sender)( (ip|addr|address|host))?",
    "destination": r"(.* )?(destination|dest|dst)( (ip|addr|address|host))?",
    "size": r"(?!.*rate)(.* )?(size|length|len|bytes|bits|tbs)( .*)?",
    "gain": r"(.* )?(sinr|snr|cqi|rsrp|rssi|gain|csi)( .*)?",
}
_TIME_UNITS = {
    "s": "s|sec|secs|seconds",
    "ms": "ms|msec|millis|milliseconds",
    "us": "us|usec|microseconds",
    "ns": "ns|nanoseconds",
}
_UNIT = re.compile(rf"({'|'.join(_TIME_UNITS.values())}|db|db m|bytes?|bits?)?")


def words_of(name: str) -> str:
    """From "timeToNext_ms" to "time to next ms". An accent does not part a word."""
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name)).replace("\u03bc", "u")
    return " ".join(_WORDS.findall(letters.replace("dB", " db"))).lower()


@functools.lru_cache(maxsize=2**16)
def role_of(name: str) -> str | None:
    """The first key of `_PATTERNS` that fits."""
    words = words_of(name)
    return next((role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, words)), None)


def is_index(name: str) -> bool:
    """Whether the column says when or whose a row is, and not what was measured."""
    return role_of(name) in ("time", "counter", "user", "subband")


def are_units(fields: list[str]) -> bool:
    """As in a second row of a header, such as "[s],,dB". A dash stands for no unit."""
    return any(map(words_of, fields)) and all(_UNIT.fullmatch(words_of(field)) for field in fields)


def time_unit_of(name: str) -> str | None:
    words = words_of(name).split()
    return next((unit for unit, known in _TIME_UNITS.items() if set(known.split("|")) & set(words)), None)
