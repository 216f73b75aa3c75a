"""What a column's heading says that it holds, in files and in data frames."""

import re
from collections.abc import Sequence

from sweep.errors import InputError

_UNIT = r"(k?m|ft|feet|miles|meters?|metres?|dd|degs?|degrees?|dec|decimal|dms|ddm|dm|wgs84|etrs89|rad|radians|e[67])"
_BEFORE = r"(point|pos|position|coord|coords|coordinates?|utm|gps|geo|map|site|loc|location|centroid|decimal|dec)?"
_AFTER = rf"(coords?|coordinates?|pos|position|utm\d*[ns]?|loc)?{_UNIT}{{0,2}}"
_THING = "(site|node|cust|customer|turbine|wtg|station|point|location|vertex|city|asset|feature)"

# Each role's plain names, then other names, which count only where no column has a plain one.
_NAMES = {
    "x": ("x(coord|coordinate)?|easting", rf"{_BEFORE}(x|eastings?|east){_AFTER}|utme|rechtswert"),
    "y": ("y(coord|coordinate)?|northing", rf"{_BEFORE}(y|northings?|north){_AFTER}|utmn|hochwert"),
    "lat": ("lat|latitude", rf"{_BEFORE}y?(lat|latitude)y?{_AFTER}(n|s|north|south)?|breitengrad"),
    "lon": ("lon|lng|long|longitude", rf"{_BEFORE}x?(lon|lng|long|longitude)x?{_AFTER}(e|w|east|west)?|längengrad"),
}
_OTHER_AXIS = {"x": "y", "y": "x", "lat": "lon", "lon": "lat"}
_SIDES = r"[nsew]|north|south|east|west"
_NO_PLACES = r"min|max|minutes|sec|seconds|hem|err|error|std|sigma|accuracy|delta|d|offset|size|scale|speed|velocity"
_MOST_HEADINGS = 1000
_KINDS = rf"total|peak|edge|link|shape|road|travel|cable|line|{_THING}"
_MEASURES = r"[kmg]?(m|w|wh|va)|kg|t|tons?|tonnes?|l|m3|ft|mi|miles|meters|metres|eur|usd|gbp|units?|\d+"
_NO_AMOUNTS = r"id|type|name|class|category|code|zone|date|time|point|node|cent(er|re)|flag|method"
TOTALS = "(grand|sub)?totals?|sum|summe|gesamt|average|mean"
_PLAIN_IDS = ("id", "siteid", "nodeid", "name", "sitename", "site", "node", "label")
_OTHER_IDS = rf"{_THING}(id|no|nr|number|name|label)?|no|nr|fid|objectid|index|stringid|title"


def column_key(cell: str) -> str:
    """A heading without letter case, units in brackets, or punctuation."""
    return re.sub(r"[(\[].*|[\W_]", "", cell.casefold(), flags=re.DOTALL)


def words_of(heading: str) -> list[str]:
    """In lower case. A capital after a small letter, and a number, begin a word too."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).casefold())


def is_quantity(heading: str, names: str) -> bool:
    """Whether one of these names is a whole word of a heading, and no other word makes it a label."""
    words = words_of(re.sub(r"[(\[].*", "", heading, flags=re.DOTALL))
    has_name = any(re.fullmatch(rf"({_KINDS})?({names})({_MEASURES})?", word) for word in words)
    return has_name and not any(re.fullmatch(_NO_AMOUNTS, word) for word in words[1:])


def _is_demand(heading: str) -> bool:
    return is_quantity(heading, "demands?") and bool(re.match(rf"({_KINDS})?demand", column_key(heading)))


def stands_for(heading: str, role: str) -> bool:
    """Whether it could be taken for this role."""
    if role in _NAMES:
        return bool(_matching([heading], "|".join(_NAMES[role])))
    return _is_demand(heading) if role == "demand" else role == "id" and column_key(heading) in _PLAIN_IDS


def _matching(headings: Sequence[str], pattern: str) -> list[int]:
    return [i for i, heading in enumerate(headings) if re.fullmatch(pattern, column_key(heading))]


def _only(places: list[int], role: str) -> int:
    if len(places) > 1:
        raise InputError(f"{len(places)} columns stand for {role}. Name one with --columns, or rename the others")
    return places[0]


def _pairs(headings: Sequence[str], tier: int) -> dict[str, list[list[int]]]:
    def places(role: str) -> list[int]:
        return _matching(headings, _NAMES[role][0]) or _matching(headings, _NAMES[role][tier])

    found = {"planar": [places("x"), places("y")], "degrees": [places("lon"), places("lat")]}
    return {kind: pair for kind, pair in found.items() if all(pair)}


def has_axes(headings: Sequence[str]) -> bool:
    return bool(_pairs(headings, 1))


def _qualified_axis(heading: str) -> tuple[str, tuple[str, ...]] | None:
    """The role that one word of a heading names, as in turbine_latitude, and the other words."""
    bare = re.sub(r"[(\[].*", "", heading, flags=re.DOTALL)
    words = words_of(re.sub(r"(?i)(latitude|longitude|easting|northing)", r" \1 ", bare))
    roles = [(role, word) for word in words for role, (plain, _) in _NAMES.items() if re.fullmatch(plain, word)]
    if len(roles) != 1 or any(re.fullmatch(_NO_PLACES, word) for word in words):
        return None
    role, axis = roles[0]
    return role, tuple(word for word in words if word != axis and not re.fullmatch(_SIDES, word))


def with_plain_axes(headings: Sequence[str]) -> list[str]:
    """With the role's plain name before each of two headings that differ only in their axis."""
    axes, plain = list(map(_qualified_axis, headings)), list(headings)
    for i, axis in enumerate(axes):
        if axis and (_OTHER_AXIS[axis[0]], axis[1]) in axes:
            plain[i] = f"{axis[0]} ({headings[i]})"
    return plain


def has_qualified_axes(headings: Sequence[str]) -> bool:
    return len(headings) <= _MOST_HEADINGS and has_axes(with_plain_axes(headings))


def find_axes(headings: Sequence[str], preferred: str | None = None) -> tuple[int, int, bool] | None:
    """The columns that run east and north, and whether their headings say that they hold degrees."""
    pairs = _pairs(headings, 1)
    if preferred not in pairs:
        pairs = _pairs(headings, 0) or pairs
    if not pairs:
        return None
    if len(pairs) > 1 and preferred is None:
        raise InputError(
            "there are both x, y and lat, lon columns. Choose with --coordinates planar or degrees, or --columns"
        )
    kind = preferred if preferred in pairs else next(iter(pairs))
    east, north = map(_only, pairs[kind], ("x", "y") if kind == "planar" else ("lon", "lat"))
    said = [headings[i].casefold() for i in (east, north)]
    if kind == "planar" and re.search(r"\blat", said[0]) and re.search(r"\bl(on|ng)", said[1]):
        return north, east, True
    return east, north, kind == "degrees" or all(re.search(r"\b(lat|lon|lng)|deg|°|[\W_]dd\b", text) for text in said)


def find_demand(headings: Sequence[str]) -> int | None:
    places = _matching(headings, "demands?") or [i for i, heading in enumerate(headings) if _is_demand(heading)]
    return _only(places, "demand") if places else None


def find_id(headings: Sequence[str]) -> int | None:
    places = next(filter(None, (_matching(headings, name) for name in _PLAIN_IDS)), None)
    return _only(places, "id") if places else None


def possible_ids(headings: Sequence[str]) -> list[int]:
    """Columns that may name the sites, if their values fit."""
    return _matching(headings, _OTHER_IDS)


def could_name_sites(heading: str) -> bool:
    return stands_for(heading, "id") or bool(possible_ids([heading]))
