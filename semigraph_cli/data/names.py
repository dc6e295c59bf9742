"""What a column's name says that it holds. Names are compared as `plain` writes them."""

import re
from collections.abc import Sequence

_USER = "user member customer person account listener visitor uid".split()
_ITEM = "item artist movie product track song article book business game video asin sku iid".split()
_FIRST = "source src from fromnode node1 nodea user1 usera userid1 id1 follower u".split()
_SECOND = "friend target dst to tonode node2 nodeb user2 userb userid2 id2 neighbor neighbour followee v".split()
_TAG = "tag tagvalue tagname label genre keyword category".split()
_MORE_ITEMS = "isbn parentasin anime film recipe news post poi".split()


def _several(names: list[str]) -> list[str]:
    return [name + ending for name in names for ending in ("s", "ids", "list", "idlist", "slist")]


_SHOWN = "action arm treatment shown chosen shownitem itemshown ad offer".split()
_PROPENSITIES = "propensity propensities propensityscore pscore probability prob p actionprob actionprobability".split()
LOG_COLUMNS = {
    "user": [*_USER, "username", "participant", "patient", "subject", "client"],
    "item": _ITEM + _MORE_ITEMS + _SHOWN,
    "reward": "reward click clicked isclick outcome response conversion converted purchase label rating y".split(),
    "propensity": [*_PROPENSITIES, "loggingprob", "loggingprobability", "randomizationprobability"],
    "time": "time timestamp ts t round createdat eventtime".split(),
    "candidates": "candidates candidate candidateitems candidateset actions arms options eligible offered".split(),
    "probabilities": "probabilities candidateprobabilities actionprobabilities".split(),
}
LOG_COLUMNS["candidates"] += _several(["candidate"])
# The usual names of each role, the most usual first; each may also end in "id".
ROLES: dict[str, dict[str, list[str]]] = {
    "graph": {"user": _USER + _FIRST, "friend": _SECOND + _several(["friend", "neighbor", "neighbour", "followee"])},
    "interactions": {
        "user": [*_USER, "reviewer", "rater", "username"],
        "item": _ITEM + _MORE_ITEMS + _several(["item"]),
    },
    "tags": {"item": _ITEM + _MORE_ITEMS, "tag": [*_TAG, *_several(_TAG), "categories", "feat", "topic", "topics"]},
    "items": {"item": [*_ITEM, "id", "isbn", "parentasin"]},
    "preferences": {"user": [*_USER, "id"]},
    "pools": {"user": _USER, "item": ["armpool", "pool", *LOG_COLUMNS["candidates"], *_several(["item"])]},
    "table": {"class": []},
    "users": {"user": [*LOG_COLUMNS["user"], "id"]},
    "log": {role: LOG_COLUMNS[role] for role in ("item", "reward")},
}
COSTS = "cost costs loss losses regret penalty labelcost".split()
SAMPLING = [
    start + end
    for start in "sample sampling row instance example survey frequency freq importance downsample subsample".split()
    for end in ("weight", "weights", "rate")
]
IMPRESSIONS = "impressions imps trials exposures displays sends sent views visitors n count".split()
AVAILABILITY = "avail available availability isavailable iseligible eligibility".split()
WEIGHTS = "weight weights strength w".split()
SIGNS = "sign rating trust sentiment linksentiment polarity vote score value trustvalue relation type".split()
COUNTS = "click clicks clickcount nclicks numclicks purchases conversions".split()  # any number above 0 is a yes
_RESPONSES = """click clicked label reward response responded outcome converted conversion convert purchase purchased
    bought buy ordered like liked watched viewed played listened read opened engaged accepted interacted interaction
    success positive relevant recommended votedup feedback target y""".split()
OUTCOMES = [start + name for name in _RESPONSES for start in ("", "is", "has", "was", "did", "user")] + COUNTS
RATINGS = "rating ratings stars star overall score rate grade vote value".split()
INDEX = ("", "unnamed0", "index", "level0")
_OWNERS = _USER + _ITEM + _TAG + "seller shop store brand author vendor supplier owner parent album row edge".split()
_CODES = "id ids uuid guid idx isbn isbn10 isbn13 ean upc gtin sku asin barcode zipcode postcode postalcode".split()
_CLOCK = "time ts t when since year month day created".split()
_AMOUNTS = "revenue budget gross sales price cost amount bytes size views plays streams population count".split()
_QUANTITIES = "n num number total age years months weeks days hours dose rank level visits orders peers kids".split()
_KNOWN = {
    "user": ROLES["interactions"]["user"],
    "friend": ["friend", "friends", "neighbor", "neighbour", "followee"],
    "item": ROLES["interactions"]["item"],
    "tag": ROLES["tags"]["tag"],
    "outcome": OUTCOMES,
    "weight": [*WEIGHTS, "sign"],
    "time": [*_CLOCK, "createdat", "eventtime"],
    "title": ["title", "name", "url"],
    "text": ["description", "text", "comment", "review", "summary"],
}
_TYPE = re.compile(r":(token|float)(_seq)?$")  # RecBole's


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", _TYPE.sub("", name.strip()).casefold())


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _TYPE.sub("", name)).casefold()) or [""]


def columns_named(cells: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the columns with one of these names, the most usual name first."""
    plains = [plain(cell) for cell in cells]
    return [column for name in names for column, cell in enumerate(plains) if cell in (name, name + "id")]


def columns_about(cells: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the columns with one of these names, and then those whose last word is one, such as Book-Rating."""
    lasts = [_words(cell)[-1] for cell in cells]
    ending = [column for name in names[:3] for column, last in enumerate(lasts) if last == name]
    return list(dict.fromkeys([c for name in names for c, cell in enumerate(cells) if plain(cell) == name] + ending))


def names_id(name: str) -> bool:
    """Return whether a name is that of an id, as seller_id, sellerID and RecBole's tokens are, and acid is not."""
    words, whole = _words(name), plain(name)
    is_token = name.endswith(":token") and "year" not in words
    owned = whole.endswith("id") and whole[:-2] in _OWNERS
    return is_token or owned or whole in _CODES or words[-1] in _CODES or words[0] == "id"


def names_date(name: str) -> bool:
    return _words(name)[-1] in ("timestamp", "date", "datetime") or plain(name) in ("timestamp", "unixtime")


def names_moment(name: str) -> bool:
    """Return whether a name says when an edge was made. For an item, the same name may be a length or a year."""
    return names_date(name) or plain(name) in _CLOCK


def names_amount(name: str) -> bool:
    """Return whether a name is that of an amount, which may be as large as a Unix time without being one."""
    return not {*_words(name)}.isdisjoint(_AMOUNTS)


def names_cost(name: str) -> bool:
    return plain(name) in COSTS or _words(name)[-1] in COSTS


def names_probability(name: str) -> bool:
    return not {*_words(name)}.isdisjoint([*_PROPENSITIES, "probs", "pi", "chance"])


def names_quantity(name: str) -> bool:
    """Return whether small whole numbers under this name are likely to be amounts, and not codes."""
    return names_amount(name) or not {*_words(name)}.isdisjoint([*_QUANTITIES, *RATINGS])


def known_role(name: str) -> str | None:
    """Return what a column of this name holds, if the name is a known one. Such a column never takes another role."""
    whole = plain(name)
    if names_date(name):
        return "time"
    if columns_about([name], RATINGS):
        return "rating"
    return next((role for role, names in _KNOWN.items() if whole in names or whole.removesuffix("id") in names), None)
