"""Every key, with its type, its default and its rule. What a key means is said in its comment under conf/."""

import codecs
import math
import re
import sys
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Annotated, Any, ClassVar

from ..errors import InputError, UnfitError
from ..files import table_files, user_path
from .rules import Rule, between, is_number, one_of

BASELINES = ("best_arm", "none", "sine", "jumps", "context", "against", "wave", "spread")
ARM_SHAPES = ("sphere", "ball", "dense")
LINKS = ("linear", "quadratic", "cosine", "logistic")
TABLES = ("graph", "interactions", "pools", "preferences", "items", "tags", "table", "log", "users")
FORMATS = ("png", "pdf", "svg")
UNSET = -1
AUTO = "auto"
EMPTY = "empty"  # the value of env.rewire that leaves policies no edges

_MARKS = ("pipe", "comma", "semicolon", "space")
_COLUMNS = {  # the fewest and the most that `columns` may list, and what they are
    "graph": (2, 3, "two users and an optional weight"),
    "interactions": (2, 4, "a user, an item, and optionally an outcome, a rating, or both"),
    "tags": (2, 2, "an item and a tag"),
    "items": (1, 10**6, "the item, then any features"),
    "preferences": (1, 10**6, "the user, then any features"),
    "pools": (2, 2, "a user and a list of items"),
    "table": (1, 10**6, "the features"),
    "users": (1, 10**6, "the user, then any traits"),
    "log": (1, 7, "the first of user, item, reward, propensity, time, candidates and probabilities, or null for none"),
}


def stand_in(kind: str) -> str:
    """Return the placeholder for the path of a table that was passed in Python."""
    return f"<{kind}>"


def _is_table(path: str) -> bool:
    if user_path(path).is_dir():
        return bool(table_files(user_path(path)))
    return path in map(stand_in, TABLES) or user_path(path).exists()


def _is_encoding(name: str) -> bool:
    try:
        return codecs.lookup(name)._is_text_encoding
    except LookupError:
        return False


def _is_seed(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**32


def _are_columns(columns: Any) -> bool:
    return type(columns) is list and all(type(column) in (int, str) for column in columns)


# The upper limits keep counts within what the kernels' integers hold.
Count = Annotated[int, between(1, 10**6)]
Users = Annotated[int, between(1, 10**8)]
RoundCount = Annotated[int, between(1, 10**12)]
Share = Annotated[float, between(0, 1)]
Amount = Annotated[float, between(0, 10**6)]
Inches = Annotated[float, Rule(lambda inches: 2 <= inches <= 40, "from 2 to 40 inches")]
Seed = Annotated[int, between(0, 2**32 - 1)]
Shuffle = Annotated[Any, Rule(_is_seed, "null, or a seed: a whole number from 0")] | None
Rewire = Annotated[Any, Rule(lambda seed: seed == EMPTY or _is_seed(seed), f"null, {EMPTY}, or a seed from 0")] | None
Controls = Annotated[int, between(19, 10**5)]
TablePath = Annotated[str, Rule(_is_table, "a file that exists, or a folder of Parquet files", UnfitError)] | None
ColumnName = Annotated[Any, Rule(lambda column: _are_columns([column]), "a column's name, or its position from 1")]
Scale = Annotated[str, one_of("raw", "max", "unit", "standard")]
MergeWeights = Annotated[str, one_of("refuse", "mean", "sum", "max")]
RefuseOrDrop = Annotated[str, one_of("refuse", "drop")]
Categories = Annotated[
    Any,
    Rule(
        lambda asked: isinstance(asked, bool) or _are_columns(asked),
        "true for every column of text, false for none, or a list of columns, as in [brand,colour]",
    ),
]

# The keys under `algo`. A plug-in's own arguments are its own affair, apart from v, lam, draws and intercept.
ALGO_KEYS: dict[str, Any] = {
    "v": Annotated[float, Rule(lambda v: 0 <= v <= 1e12, "a number from 0 to 1e12")],
    "lam": Annotated[float, Rule(lambda lam: 1e-12 <= lam <= 1e12, "a number above 0, from 1e-12 to 1e12")],
    "draws": Annotated[int, between(1, 10**9)],
    "intercept": bool | None,
    "explore": Share,
    "shared": bool,
    "max_gib": Annotated[float, between(1e-9, 10**6)],
    "clip": Annotated[float, between(0, 0.5)] | None,
    "column": ColumnName,
    "holds": Annotated[str, one_of("probability", "item")],
}

_COLUMNS_OR_NULLS = Rule(lambda names: {*map(type, names)} <= {int, str, type(None)}, "names, or positions from 1")
_SEPARATOR = Rule(
    lambda mark: mark in (*_MARKS, "tab", "::") or (len(mark) == 1 and mark not in '"\r\n'),
    f"tab, {', '.join(_MARKS)}, ::, or one character",
)
_LISTS = Rule(
    lambda lists: isinstance(lists, bool) or lists in _MARKS,
    "true for one list to a line, false for no lists, or what parts a cell: pipe, comma, semicolon or space",
)


@dataclass
class TableConfig:
    """How to read one table. Whatever is None is worked out from the file."""

    columns: Annotated[list[Any], _COLUMNS_OR_NULLS] | None = None
    header: bool | None = None
    skip: Annotated[int, between(0, 2**32 - 1)] = 0
    separator: Annotated[str, _SEPARATOR] | None = None
    decimal: Annotated[str, one_of("point", "comma")] | None = None
    encoding: Annotated[str, Rule(_is_encoding, "the name of an encoding, such as utf-8 or cp1250")] | None = None
    comments: bool | None = None
    sheet: str | None = None
    member: str | None = None
    variable: str | None = None
    lists: Annotated[Any, _LISTS] | None = None
    matrix: bool | None = None
    first_id: Annotated[int, between(0, 1)] | None = None
    dates: Annotated[str, one_of("day_first", "month_first", "year_first")] | None = None


@dataclass
class ReadConfig:
    graph: TableConfig = field(default_factory=TableConfig)
    interactions: TableConfig = field(default_factory=TableConfig)
    items: TableConfig = field(default_factory=TableConfig)
    tags: TableConfig = field(default_factory=TableConfig)
    pools: TableConfig = field(default_factory=TableConfig)


@dataclass
class SyntheticReadConfig:
    graph: TableConfig = field(default_factory=TableConfig)
    preferences: TableConfig = field(default_factory=TableConfig)
    items: TableConfig = field(default_factory=TableConfig)


@dataclass
class TableReadConfig:
    table: TableConfig = field(default_factory=TableConfig)


@dataclass
class LogReadConfig:
    log: TableConfig = field(default_factory=TableConfig)
    items: TableConfig = field(default_factory=TableConfig)
    graph: TableConfig = field(default_factory=TableConfig)
    users: TableConfig = field(default_factory=TableConfig)


def _check_reading(read: Any) -> None:
    for kind, options in vars(read).items():
        columns, (least, most, wanted) = options.columns, _COLUMNS[kind]
        if columns is not None and (not least <= len(columns) <= most or (None in columns and kind != "log")):
            raise InputError(f"env.read.{kind}.columns={columns}: it must give {wanted}.")
        if options.lists is not None and kind in ("items", "preferences", "table"):
            raise InputError(f"env.read.{kind}.lists: env.{kind} holds no lists. Remove the key.")


class EnvConfig:
    """The keys under `env`. Each kind of environment has a subclass, which names the code that it is for."""

    kind: ClassVar[str] = ""  # the value of env.kind, which a plug-in does not have
    environment: ClassVar[str]  # of a simulation
    evaluator: ClassVar[str] = "semigraph_cli.runner.simulation:SimulationEvaluator"
    credit: ClassVar[str] = ""  # for its data
    name: str

    def check(self) -> None:
        """Refuse keys that do not fit together."""

    def simulation(self) -> str:
        """Return the class of its environment."""
        return self.environment

    def tables(self) -> dict[str, str]:
        """Return the paths that the config's keys give, by kind of table."""
        return {kind: vars(self)[kind] for kind in TABLES if vars(self).get(kind) is not None}

    def settings(self) -> dict[str, Any]:
        """Return the keys that decide the rounds, apart from the content of the files."""
        values, idle = asdict(self), {"name", *self.idle_keys()}  # type: ignore[call-overload]
        return flatten({name: value for name, value in values.items() if name not in idle}, "env.")

    def idle_keys(self) -> list[str]:
        """Return the keys that have no effect on the rounds."""
        return []


def flatten(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in values.items():
        flat |= flatten(value, f"{prefix}{name}.") if isinstance(value, dict) else {f"{prefix}{name}": value}
    return flat


@dataclass
class SyntheticConfig(EnvConfig):
    kind, environment = "synthetic", "semigraph_cli.envs.synthetic:Synthetic"
    name: str = "synthetic"
    n_users: Users = 30
    n_arms: Count = 10
    dim: Count = 40
    edge_prob: Share = 0.4
    gamma: Amount = 5.0
    flip: Share = 0.0
    noise: Amount = 0.1
    baseline: Annotated[str, one_of(*BASELINES)] = "best_arm"
    arm_shape: Annotated[str, one_of(*ARM_SHAPES)] = "sphere"
    world_seed: Seed = 1234
    graph: TablePath = None
    merge_weights: MergeWeights = "refuse"
    read: SyntheticReadConfig = field(default_factory=SyntheticReadConfig)
    negative_ties: RefuseOrDrop = "refuse"
    graph_model: Annotated[str, one_of("erdos_renyi", "blocks", "barabasi_albert", "watts_strogatz")] = "erdos_renyi"
    n_blocks: Count | None = None
    mixing: Share = 0.1
    clusters: Count | None = None
    link: Annotated[str, one_of(*LINKS)] = "linear"
    arrival: Annotated[str, one_of("uniform", "zipf")] = "uniform"
    preferences: TablePath = None
    items: TablePath = None

    def check_sizes(self, n_users: int, dim: int) -> None:
        """Refuse keys that do not fit these sizes, which tables may have decided."""
        if self.arm_shape != "dense" and not self.items and dim % self.n_arms:
            what = f"the {dim} features of env.preferences are" if self.preferences else f"env.dim={dim} is"
            problem = f"{what} not a multiple of env.n_arms={self.n_arms}"
            raise InputError(f"{problem}. Change one, or set env.arm_shape=dense.")
        if (self.clusters or 0) > n_users:
            raise InputError(f"env.clusters={self.clusters}: there are only {n_users} users. Set it no higher.")

    def check(self) -> None:
        _check_reading(self.read)
        if self.clusters and self.preferences:
            raise InputError("env.clusters draws the preferences, and env.preferences gives them. Remove one.")
        if not self.preferences:
            self.check_sizes(sys.maxsize if self.graph else self.n_users, self.dim)
        if self.clusters and self.graph_model == "blocks" and self.n_blocks not in (None, self.clusters):
            raise InputError(f"env.n_blocks={self.n_blocks}: the blocks are the env.clusters. Set env.n_blocks=null.")
        if self.graph_model == "barabasi_albert" and self.edge_prob > 0.5 and not self.graph:
            problem = f"env.edge_prob={self.edge_prob}: a Barabási–Albert graph cannot be so dense"
            raise InputError(f"{problem}. Use at most 0.5.")

    def idle_keys(self) -> list[str]:
        idle = {"blocks": [], "watts_strogatz": ["n_blocks"]}.get(self.graph_model, ["n_blocks", "mixing"])
        idle += ["n_users", "edge_prob", "graph_model", "n_blocks", "mixing"] if self.graph else []
        idle += [] if self.graph else ["merge_weights", "negative_ties"]
        idle += ["n_users", "dim", "gamma"] if self.preferences else []
        idle += ["dim", "arm_shape"] if self.items else []
        idle += ["noise"] if self.link == "logistic" else []
        return idle if self.tables() else [*idle, "read"]


_MIN_RATING = Rule(
    lambda least: least == AUTO or (is_number(least) and math.isfinite(least)), "auto, a finite number, or null"
)


@dataclass
class CustomConfig(EnvConfig):
    kind, environment = "custom", "semigraph_cli.envs.catalog:Catalog"
    name: str = "custom"
    graph: TablePath = None
    interactions: TablePath = None
    pools: TablePath = None
    items: TablePath = None
    tags: TablePath = None
    scale: Scale = "max"
    n_arms: Count = 25
    dim: Count | None = None
    merge_weights: MergeWeights = "refuse"
    read: ReadConfig = field(default_factory=ReadConfig)
    negative_ties: RefuseOrDrop = "refuse"
    min_rating: Annotated[Any, _MIN_RATING] | None = AUTO
    categories: Categories = False
    repeats: bool = True

    def check(self) -> None:
        _check_reading(self.read)
        if self.categories and self.items is None:
            raise InputError("env.categories is for the columns of env.items. Give that table, or remove the key.")
        if (self.interactions is None) == (self.pools is None) or None not in (self.items, self.tags):
            raise InputError(
                "env=custom needs env.interactions or env.pools, and at most one of env.items and env.tags."
            )
        if self.pools and not (self.items or self.tags):
            raise InputError("env.pools needs the items' features. Give env.items or env.tags.")
        if self.pools and not self.repeats:
            raise InputError("env.repeats is for env.interactions. The rounds of env.pools are played as they are.")
        if self.items is not None and self.dim is not None:
            advice = "Remove it, and choose features with env.read.items.columns."
            raise InputError(f"env.dim is not for env.items. {advice}")

    def simulation(self) -> str:
        return "semigraph_cli.envs.pools:ReadyMade" if self.pools else self.environment

    def idle_keys(self) -> list[str]:
        return ["n_arms", "min_rating"] if self.pools else []


@dataclass
class ClassificationConfig(EnvConfig):
    kind, environment = "classification", "semigraph_cli.envs.classification:Classification"
    name: str = "classification"
    table: TablePath = None
    label: ColumnName | None = None
    categories: list[ColumnName] | None = None
    read: TableReadConfig = field(default_factory=TableReadConfig)

    def check(self) -> None:
        _check_reading(self.read)
        if self.table is None:
            raise InputError("env=classification needs env.table: a row for each example, with its class.")


_DOWNLOAD = Rule(lambda path: user_path(path).exists(), "the folder or the zip of hetrec2011-lastfm-2k")


@dataclass
class LastFMConfig(EnvConfig):
    kind, environment = "lastfm", "semigraph_cli.envs.lastfm:LastFM"
    credit = (
        "The LastFM data is from Last.fm (www.last.fm), released by Cantador, Brusilovsky and Kuflik for "
        "HetRec 2011. It is for non-commercial use only."
    )
    name: str = "lastfm"
    data: Annotated[str, _DOWNLOAD] | None = None
    url: str = ""
    scale: Scale = "raw"
    n_arms: Count = 25
    dim: Count = 25
    repeats: bool = True

    def idle_keys(self) -> list[str]:
        return ["data", "url"]


_ITEM = Rule(lambda item: not isinstance(item, list | dict), "null, or one item")
_ITEMS = Rule(lambda items: len(set(map(str, items))) > 1, "a list of two items or more")
_COSTS = Rule(
    lambda costs: all(is_number(cost) and abs(cost) < 1e30 for cost in costs.values()),
    "a number for each item that has a cost, as in {mail:0.05}",
)


@dataclass
class LogConfig(EnvConfig):
    kind, evaluator = "log", "semigraph_cli.offpolicy.evaluator:OffPolicyEvaluator"
    name: str = "log"
    log: TablePath = None
    items: TablePath = None
    graph: TablePath = None
    categories: Categories = False
    uniform: bool = False
    quantile: Share = 0.1
    reward_model: bool = True
    scale: Scale = "max"
    merge_weights: MergeWeights = "refuse"
    negative_ties: RefuseOrDrop = "refuse"
    read: LogReadConfig = field(default_factory=LogReadConfig)
    sample: Annotated[float, Rule(lambda share: 0 < share <= 1, "above 0, and at most 1")] = 1.0
    context: list[ColumnName] | None = None
    users: TablePath = None
    ignore: list[ColumnName] | None = None
    learn: Annotated[str, one_of("replay", "all")] = "replay"
    propensity_of: Annotated[Any, _ITEM] = None
    shares: bool = False
    available: ColumnName | None = None
    minimise: bool = False
    maximise: bool = False
    missing: RefuseOrDrop = "refuse"
    only: Annotated[list[Any], _ITEMS] | None = None
    item_costs: Annotated[dict[Any, Any], _COSTS] | None = None
    shuffle_rows: Shuffle = None
    # Not keys: they are algo.column and algo.holds under algo=column, since the log's reader needs them.
    own_column: Any = None
    own_holds: str | None = None

    def check(self) -> None:
        _check_reading(self.read)
        if (self.own_column, self.own_holds) != (None, None):
            raise InputError("env.own_column and env.own_holds are no keys. Set algo=column, and algo.column.")
        if self.log is None:
            raise InputError("env=log needs env.log. See docs/how-to/logs.md.")
        if self.read.log.matrix or isinstance(self.read.log.lists, bool):
            raise InputError("env.read.log: a log is no matrix, and `lists` is what parts its candidates. Remove it.")
        if self.minimise and self.maximise:
            raise InputError("env.minimise and env.maximise are both true. Remove one.")
        given = {"uniform": self.uniform, "shares": self.shares, "propensity_of": self.propensity_of is not None}
        if len(keys := [f"env.{key}" for key in given if given[key]]) > 1:
            raise InputError(f"{keys[0]} and {keys[1]} each say what the propensities are. Remove one.")
        if self.only is not None and not (self.uniform or self.shares):
            advice = "If it was, set env.uniform or env.shares."
            raise InputError(f"env.only needs each item's chance to be constant. {advice}")

    def idle_keys(self) -> list[str]:
        return ["own_column", "own_holds", "item_costs"]

    def settings(self) -> dict[str, Any]:
        """The costs make one key, and not one for each item."""
        costs = None if self.item_costs is None else sorted(f"{item}:{cost}" for item, cost in self.item_costs.items())
        return super().settings() | {"env.item_costs": costs}


@dataclass
class PluginEnvConfig(EnvConfig):
    environment = "semigraph_cli.envs.plugin:PluginEnvironment"
    name: str
    target: str
    arguments: dict[str, Any]

    def settings(self) -> dict[str, Any]:
        return flatten({"_target_": self.target, **self.arguments}, "env.")


ENV_KINDS = {schema.kind: schema for schema in EnvConfig.__subclasses__() if schema.kind}


def env_schema(values: Mapping[str, Any]) -> type[EnvConfig]:
    """Return the schema that the unchecked values under `env` ask for."""
    return PluginEnvConfig if "_target_" in values else ENV_KINDS.get(str(values.get("kind")), PluginEnvConfig)


@dataclass
class AlgoConfig:
    name: str
    target: str
    arguments: dict[str, Any]  # fixed arguments of the constructor; an intercept of None is left to the environment
    axes: dict[str, list[Any]]  # arguments that are tuned, or pinned to one value; only those that it has
    grid_keys: dict[str, str] = field(default_factory=dict)  # the key that lists each axis's values


_JOBS = Rule(lambda jobs: jobs == AUTO or (type(jobs) is int and jobs > 0), "auto, or a whole number above 0")


@dataclass
class ProtocolConfig:
    t0: RoundCount = 5000
    T: RoundCount = 50000
    seeds: Count = 5
    seed: Seed = 0
    log_every: RoundCount = 100
    jobs: Annotated[Any, _JOBS] = AUTO
    cache_dir: str | None = None
    diagnostics: bool = False
    figures: bool = True
    tuning: Annotated[str, one_of("paper", "race")] = "paper"
    retune: bool = True
    skip_unfit: bool = False
    rescale: bool = False

    @property
    def tuning_horizon(self) -> int:
        """The most rounds that one grid point plays in tuning."""
        return self.T if self.tuning == "race" else self.t0

    @property
    def first_stage(self) -> int:
        """The rounds that every grid point plays."""
        return self.t0


@dataclass
class RecordedProtocol(ProtocolConfig):
    """The protocol on rounds that were recorded. Only the first t0 are for tuning."""

    @property
    def tuning_horizon(self) -> int:
        return self.t0

    @property
    def first_stage(self) -> int:
        """The rows of the first stage. Successive halving must end within the tuning rows, so it starts at a ninth."""
        return -(-self.t0 // 9) if self.tuning == "race" else self.t0


@dataclass
class LogProtocol(RecordedProtocol):
    """The protocol on a log, where t0 and T count rows. They and log_every are UNSET if they follow its length."""

    t0: Annotated[int, between(0, 10**12)] = UNSET  # 0 evaluates on every row
    T: RoundCount = UNSET
    log_every: RoundCount = UNSET


_NAMES = Rule(bool, "null, or a list of names")
_FORMATS = Rule(lambda kinds: len(kinds) > 0 and {*kinds} <= {*FORMATS}, f"a list of some of {', '.join(FORMATS)}")
_REPLICATIONS = Rule(lambda key: key == "seed" or key.partition(".")[0] == "env", "env, one of its keys, or seed")


@dataclass
class ReportConfig:
    """How results are compared and drawn. Only a `pool` of env.rewire or env.shuffle changes what is computed."""

    reference: str | None = None
    pool: list[Annotated[str, _REPLICATIONS]] = field(default_factory=list)
    metric: Annotated[str, one_of("ratio", "cumulative", "regret")] = "ratio"
    log: Annotated[str, one_of("x", "y", "xy")] | None = None
    table: Annotated[str, one_of("long", "wide")] = "long"
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    math: bool = False
    spread: Annotated[str, one_of("ci", "se", "sd", "paper")] | None = None  # None is what the runs were stored with
    style: str = "screen"
    width: Inches | None = None
    height: Inches | None = None
    only: Annotated[list[str], _NAMES] | None = None
    labels: dict[str, str] = field(default_factory=dict)
    colors: dict[str, str] = field(default_factory=dict)
    formats: Annotated[list[str], _FORMATS] = field(default_factory=lambda: ["png", "pdf"])

    def formulas(self) -> list[str]:
        """Return each $…$ in the user's labels, if those are mathematics. No other text ever is."""
        texts = [*self.labels.values(), self.title, self.xlabel, self.ylabel] if self.math else []
        return list(dict.fromkeys(found for text in texts for found in re.findall(r"\$[^$]+\$", text or "")))


@dataclass
class BenchConfig:
    n_users: list[Users]
    dim: list[Count]
    n_arms: list[Count]
    algo: Annotated[list[str], Rule(bool, "a list of at least one algorithm")]
    rounds: RoundCount
    budget: Amount
    out: str | None
    cache_dir: str | None


@dataclass
class RunConfig:
    env: EnvConfig
    algo: AlgoConfig
    protocol: ProtocolConfig
    rewire: Rewire = None  # env.rewire, which changes what policies see and leaves the rounds alone
    shuffle: Shuffle = None  # env.shuffle, likewise
    replication: dict[str, Any] = field(default_factory=dict)  # those two, if report.pool makes them replications
