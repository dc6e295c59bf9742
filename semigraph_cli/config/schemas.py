"""Typed schemas of the settings. The defaults and their comments are in conf/."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

BASELINES = ("best_arm", "none", "sine", "jumps", "context", "against", "wave", "spread")
ARM_SHAPES = ("sphere", "ball", "dense")
GRAPH_MODELS = ("erdos_renyi", "blocks", "barabasi_albert", "watts_strogatz")
SCALES = ("raw", "max", "unit", "standard")
MERGES = ("refuse", "mean", "sum", "max")
TABLES = ("graph", "interactions", "items", "tags", "log", "users")
FORMATS = ("png", "pdf", "svg")
SPREADS = ("ci", "se", "sd", "paper")
TUNINGS = ("paper", "race")
UNSET = -1
AUTO = "auto"
COLUMN = "semigraph_cli.experiment.column.Column"  # the `_target_` of algo=column, as configs and manifests have it
ADDITIVE = "semigraph_cli.offpolicy.refitting.Additive"
RANDOM = "semigraph_cli.Random"
MOVED_TARGETS = {COLUMN: "semigraph_cli.offpolicy.column.Column"}
EMPTY = "empty"  # the value of env.rewire that leaves policies no edges


def stand_in(kind: str) -> str:
    """Return the placeholder for the path of a table that was passed in Python."""
    return f"<{kind}>"


@dataclass
class TableConfig:
    """How to read one table. Whatever is None is worked out from the file."""

    columns: list[Any] | None = None
    header: bool | None = None
    skip: int = 0
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    comments: bool | None = None
    sheet: str | None = None
    member: str | None = None
    variable: str | None = None
    lists: Any = None
    matrix: bool | None = None
    first_id: int | None = None
    dates: str | None = None


@dataclass
class ReadConfig:
    graph: TableConfig = field(default_factory=TableConfig)
    interactions: TableConfig = field(default_factory=TableConfig)
    items: TableConfig = field(default_factory=TableConfig)
    tags: TableConfig = field(default_factory=TableConfig)


@dataclass
class LogReadConfig:
    log: TableConfig = field(default_factory=TableConfig)
    items: TableConfig = field(default_factory=TableConfig)
    graph: TableConfig = field(default_factory=TableConfig)
    users: TableConfig = field(default_factory=TableConfig)


class _Env:
    kind: ClassVar[str] = "plug-in"  # the value of env.kind, which a plug-in does not have

    def tables(self) -> dict[str, str]:
        """Return the paths that the config's keys give, by kind of table."""
        return {kind: vars(self)[kind] for kind in TABLES if vars(self).get(kind) is not None}


@dataclass
class SyntheticConfig(_Env):
    kind = "synthetic"
    name: str = "synthetic"
    n_users: int = 30
    n_arms: int = 10
    dim: int = 40
    edge_prob: float = 0.4
    gamma: float = 5.0
    flip: float = 0.0
    noise: float = 0.1
    baseline: str = "best_arm"
    arm_shape: str = "sphere"
    world_seed: int = 1234
    graph: str | None = None
    merge_weights: str = "refuse"
    read: ReadConfig = field(default_factory=ReadConfig)
    negative_ties: str = "refuse"
    graph_model: str = "erdos_renyi"
    n_blocks: int | None = None
    mixing: float = 0.1

    def unused_keys(self) -> set[str]:
        """Return the keys that have no effect on this kind of graph."""
        if self.graph:
            return {"n_users", "edge_prob", "graph_model", "n_blocks", "mixing"}
        of_other_models = {"blocks": [], "watts_strogatz": ["n_blocks"]}.get(self.graph_model, ["n_blocks", "mixing"])
        return {"merge_weights", "negative_ties", "read", *of_other_models}


@dataclass
class CustomConfig(_Env):
    kind = "custom"
    name: str = "custom"
    graph: str | None = None
    interactions: str | None = None
    items: str | None = None
    tags: str | None = None
    scale: str = "max"
    n_arms: int = 25
    dim: int | None = None
    merge_weights: str = "refuse"
    read: ReadConfig = field(default_factory=ReadConfig)
    negative_ties: str = "refuse"
    min_rating: Any = AUTO
    categories: Any = False
    repeats: bool = True


@dataclass
class LogConfig(_Env):
    kind = "log"
    name: str = "log"
    log: str | None = None
    items: str | None = None
    graph: str | None = None
    categories: Any = False
    uniform: bool = False
    quantile: float = 0.1
    reward_model: bool = True
    scale: str = "max"
    merge_weights: str = "refuse"
    negative_ties: str = "refuse"
    read: LogReadConfig = field(default_factory=LogReadConfig)
    sample: float = 1.0
    context: list[Any] | None = None
    users: str | None = None
    ignore: list[Any] | None = None
    learn: str = "replay"
    propensity_of: Any = None
    shares: bool = False
    available: Any = None
    minimise: bool = False
    maximise: bool = False
    missing: str = "refuse"
    only: list[Any] | None = None
    item_costs: dict[Any, Any] | None = None
    shuffle_rows: Any = None
    # Not keys: they are algo.column and algo.holds under algo=column, since the log's reader needs them.
    own_column: Any = None
    own_holds: str | None = None


@dataclass
class LastFMConfig(_Env):
    kind = "lastfm"
    name: str = "lastfm"
    data: str | None = None
    url: str = ""
    scale: str = "raw"
    n_arms: int = 25
    dim: int = 25
    repeats: bool = True


@dataclass
class PluginEnvConfig(_Env):
    name: str
    target: str
    arguments: dict[str, Any]


EnvConfig = SyntheticConfig | CustomConfig | LastFMConfig | LogConfig | PluginEnvConfig


@dataclass
class AlgoConfig:
    name: str
    target: str
    arguments: dict[str, Any]  # fixed arguments of the constructor; an intercept of None is left to the environment
    axes: dict[str, list[Any]]  # arguments that are tuned, or pinned to one value; only those that it has
    grid_keys: dict[str, str] = field(default_factory=dict)  # the key that lists each axis's values


@dataclass
class ProtocolConfig:
    t0: int = 5000
    T: int = 50000
    seeds: int = 5
    seed: int = 0
    log_every: int = 100
    jobs: Any = "auto"
    cache_dir: str | None = None
    diagnostics: bool = False
    figures: bool = True
    tuning: str = "paper"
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
class LogProtocol(ProtocolConfig):
    """The protocol on a log, where t0 and T count rows. They and log_every may be UNSET until the log is read."""

    @property
    def tuning_horizon(self) -> int:
        return self.t0

    @property
    def first_stage(self) -> int:
        """The rows of the first stage. Successive halving must end within the tuning rows, so it starts at a ninth."""
        return -(-self.t0 // 9) if self.tuning == "race" else self.t0


@dataclass
class ReportConfig:
    """How results are compared and drawn. Only a `pool` of env.rewire or env.shuffle changes what is computed."""

    reference: str | None = None
    pool: list[str] = field(default_factory=list)
    metric: str = "ratio"
    spread: str | None = None  # None, for runs that have no such key, is what their release showed
    style: str = "screen"
    width: float | None = None
    height: float | None = None
    only: list[str] | None = None
    labels: dict[str, str] = field(default_factory=dict)
    colors: dict[str, str] = field(default_factory=dict)
    formats: list[str] = field(default_factory=lambda: ["png", "pdf"])


@dataclass
class BenchConfig:
    sizes: dict[str, list[int]]
    algo: list[str]
    rounds: int
    budget: float
    out: str | None
    cache_dir: str | None


@dataclass
class RunConfig:
    env: EnvConfig
    algo: AlgoConfig
    protocol: ProtocolConfig
    rewire: int | str | None = None  # env.rewire, which changes what policies see and leaves the rounds alone
    shuffle: int | None = None  # env.shuffle, likewise
    replication: dict[str, Any] = field(default_factory=dict)  # those two, if report.pool makes them replications
