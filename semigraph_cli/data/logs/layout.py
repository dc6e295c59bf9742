"""Which column of a log holds what. A wrong guess would be a wrong answer, so columns go by name alone."""

from typing import NamedTuple

from ...config.schemas import LogConfig
from ..names import INDEX, LOG_COLUMNS, columns_named, names_cost, names_date, plain
from ..source import Source, show, some
from ..tables.header import Top
from ..tables.layout import Layout, asked_columns, is_time
from .meanings import check_constant, check_cost, check_counts, check_weights

_REQUIRED = ("item", "reward")
_ROW_IDS = (*INDEX, "decision", "decisionid")
_PLAINLY = 4  # columns that need no header
_AFTER_THE_CHOICE = ("item", "reward", "propensity", "candidates", "probabilities")


class LogLayout(NamedTuple):
    cells: Layout  # its `values` say what each column is read as
    roles: dict[str, int]  # those of LOG_COLUMNS, and `available` and `policy`
    context: list[int]
    spare: list[int]  # columns that have no role, and that the user did not ask to ignore
    strata: dict[int, str]  # the columns that the items' shares are checked against, with each one's use


def _example(source: Source, found: dict[str, int], role: str, choice: str) -> str:
    """Return the override that keeps the columns found, and gives this role."""
    roles = list(LOG_COLUMNS)[: list(LOG_COLUMNS).index(role)]
    columns = [str(found[each] + 1) if each in found else "null" if each not in _REQUIRED else "…" for each in roles]
    return f"{source.key('columns')}=[{','.join([*columns, choice])}]"


def _by_name(source: Source, top: Top, role: str, found: dict[str, int], claimed: list[int]) -> int | None:
    """Return the one column that has a usual name of this role. The role's own name beats the others.

    A column that another key has `claimed` is taken only for a role that is needed, and that no other can fill.
    """
    dated = [column for column, name in enumerate(top.names) if role == "time" and names_date(name)]
    columns = columns_named(top.names, LOG_COLUMNS[role]) + dated
    if role == "reward" and not columns:
        columns = [column for column, name in enumerate(top.names) if names_cost(name)]
    columns = [column for column in dict.fromkeys(columns) if column not in found.values()]
    unclaimed = [column for column in columns if column not in claimed]
    columns = unclaimed if unclaimed or role in ("candidates", "probabilities") else columns
    own = "timestamp" if role == "time" else role  # beside a date, `time` is only the time of day
    columns = [column for column in columns if plain(top.names[column]) in (own, own + "id")] or columns
    if len(columns) > 1:
        names = " and ".join(show(top.names[column]) for column in columns[:2])
        advice = f"Choose one, as in {_example(source, found, role, str(columns[0] + 1))}."
        raise source.error(top.line, f"both {names} could be the {role}. {advice}")
    return columns[0] if columns else None


def _lacking(source: Source, top: Top, role: str, found: dict[str, int]) -> Exception:
    has = f"among {show(top.names)}" if top.names else "and there is no header"
    advice = f"Name a column {role}, or give its name or position, as in {_example(source, found, role, '…')}."
    if role == "propensity":
        advice += " For uniform choice, set env.uniform=true, and for other constant probabilities, env.shares=true."
    return source.error(top.line, f"no column is known to be the {role}, {has}. {advice}")


def _roles(source: Source, top: Top, claimed: list[int], ignored: list[int]) -> dict[str, int]:
    """Find each role's column. `env.read.log.columns` gives the first of them, with null for none."""
    asked = source.options.columns or []
    given = {role: column for role, column in zip(LOG_COLUMNS, asked, strict=False) if column is not None}
    found = dict(zip(given, asked_columns(source, top, source.key("columns"), [*given.values()]), strict=True))
    if not asked and not top.names and top.width == _PLAINLY:
        found = dict(zip(LOG_COLUMNS, range(_PLAINLY), strict=False))
    named = top._replace(header=["" if column in ignored else name for column, name in enumerate(top.names)])
    for place, role in enumerate(LOG_COLUMNS):
        is_open = place >= len(asked) and role not in found
        if is_open and (column := _by_name(source, named, role, found, claimed)) is not None:
            found[role] = column
        if role not in found and role in _REQUIRED:
            raise _lacking(source, top, role, found)
    return found


def _remark_on_unused(source: Source, layout: LogLayout, config: LogConfig) -> None:
    top, name = layout.cells.top, layout.cells.name
    unused = [column for column in layout.spare if column not in layout.context]
    unused = [column for column in unused if not (top.header and plain(top.header[column]) in _ROW_IDS)]
    if "time" not in layout.roles and len(source.options.columns or []) <= list(LOG_COLUMNS).index("time"):
        column = next((column for column in unused if is_time(top, column)), None)
        if column is not None:
            advice = f"To order the rows by it, set {_example(source, layout.roles, 'time', str(column + 1))}."
            source.warn(f"{name(column)} looks like a time, and is ignored. {advice}")
            unused.remove(column)
    if unused and config.context is None:
        advice = "List those that were known before the choice in env.context, or set env.context=[] for none."
        source.warn(f"no policy sees {some(list(map(name, unused)))}. {advice}")
    elif unused:
        source.notes.append("the context is what env.context lists")


def _strata(
    roles: dict[str, int], context: list[int], spare: list[int], ignored: list[int], config: LogConfig
) -> dict[int, str]:
    """Return the columns against which the items' shares are checked, if a key stands in for logged propensities."""
    unused = {column: "unused" for column in spare if column not in context}
    if config.shares:
        return dict.fromkeys(ignored, "ignored") | dict.fromkeys(context, "context") | unused
    return {} if roles.keys() & {"propensity", "candidates"} else unused


def log_layout(source: Source, top: Top, config: LogConfig) -> LogLayout:
    context = asked_columns(source, top, "env.context", config.context or [])
    ignored = asked_columns(source, top, "env.ignore", config.ignore or [])
    keyed = {"available": ("env.available", config.available), "policy": ("algo.column", config.own_column)}
    extra = {
        role: asked_columns(source, top, key, [name])[0] for role, (key, name) in keyed.items() if name is not None
    }
    roles = _roles(source, top, [*context, *extra.values()], ignored)
    values = dict.fromkeys(context, "context") | {column: role for role, column in (extra | roles).items()}
    spare = [column for column in range(top.width) if column not in (*roles.values(), *extra.values(), *ignored)]
    strata = _strata(roles, context, spare, [column for column in ignored if column not in roles.values()], config)
    cells = Layout(top, [roles["item"], *values], values, True, {})
    for role in _AFTER_THE_CHOICE:
        if roles.get(role) in context:
            problem = f"env.context lists {cells.name(roles[role])}, which is the {role}."
            raise source.error(top.line, f"{problem} Leave it out, or give the roles in {source.key('columns')}.")

    check_counts(source, cells, roles, spare)
    check_weights(source, cells, roles, [column for column in spare if column not in context])
    check_cost(source, cells, roles, config)
    has_propensities = "propensity" in roles or roles.keys() >= {"candidates", "probabilities"}
    if not (has_propensities or config.uniform or config.shares):
        raise _lacking(source, top, "propensity", roles)
    if "propensity" in roles and config.shares:
        check_constant(source, cells, roles)
    layout = LogLayout(cells, roles | extra, context, spare, strata)
    _remark_on_unused(source, layout, config)
    return layout
