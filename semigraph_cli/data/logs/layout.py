"""Which column of a log holds what. A wrong guess would be a wrong answer, so columns go by name alone."""

from ..names import LOG_COLUMNS, columns_named, names_date, plain
from ..source import Source, show
from ..tables.header import Top
from ..tables.layout import Layout, asked_columns, is_time

_REQUIRED = ("item", "reward")
_PLAINLY = 4  # columns that need no header


def _example(source: Source, found: dict[str, int], role: str, choice: str) -> str:
    """The override that keeps what was found, and gives this role."""
    roles = list(LOG_COLUMNS)[: list(LOG_COLUMNS).index(role)]
    words = [str(found[each] + 1) if each in found else "null" if each not in _REQUIRED else "…" for each in roles]
    return f"{source.key('columns')}=[{','.join([*words, choice])}]"


def _by_name(source: Source, top: Top, role: str, found: dict[str, int]) -> list[int]:
    """The one column that has a usual name of this role, if there is one. The role's own name beats the others."""
    dated = [column for column, name in enumerate(top.names) if role == "time" and names_date(name)]
    columns = [c for c in dict.fromkeys(columns_named(top.names, LOG_COLUMNS[role]) + dated) if c not in found.values()]
    own = "timestamp" if role == "time" else role  # beside a date, `time` is only the time of day
    columns = [column for column in columns if plain(top.names[column]) in (own, own + "id")] or columns
    if len(columns) > 1:
        names = " and ".join(show(top.names[column]) for column in columns[:2])
        cure = f"Choose one, as in {_example(source, found, role, str(columns[0] + 1))}."
        raise source.error(top.line, f"both {names} could be the {role}. {cure}")
    return columns


def log_layout(source: Source, top: Top, uniform: bool) -> Layout:
    """Its `values` are all of the roles. `env.read.log.columns` gives the first of them, with null for none."""
    asked = source.options.columns or []
    given = {role: column for role, column in zip(LOG_COLUMNS, asked, strict=False) if column is not None}
    found = dict(zip(given, asked_columns(source, top, source.key("columns"), [*given.values()]), strict=True))
    if not asked and not top.names and top.width == _PLAINLY:
        found = dict(zip(LOG_COLUMNS, range(_PLAINLY), strict=False))
    for place, role in enumerate(LOG_COLUMNS):
        if place >= len(asked) and role not in found:
            found |= zip([role], _by_name(source, top, role, found), strict=False)
        if role not in found and (role in _REQUIRED or (role == "propensity" and not uniform)):
            has = f"among {show(top.names)}" if top.names else "and there is no header"
            cure = f"Name a column {role}, or give its name or position, as in {_example(source, found, role, '…')}."
            if role == "propensity":
                cure += " If the logger chose uniformly, set env.uniform=true."
            raise source.error(top.line, f"no column is known to be the {role}, {has}. {cure}")
    layout = Layout(top, [found["item"], *found.values()], {found[role]: role for role in found}, True, {})
    if "time" not in found and len(asked) <= list(LOG_COLUMNS).index("time"):
        column = next((c for c in range(top.width) if c not in layout.values and is_time(top, c)), None)
        if column is not None:
            cure = f"To order the rows by it, set {_example(source, found, 'time', str(column + 1))}."
            source.warn(f"{layout.name(column)} looks like a time, and is ignored. {cure}")
    return layout
