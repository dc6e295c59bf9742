"""The metrics by which runs are compared."""

from typing import NamedTuple


class Metric(NamedTuple):
    name: str
    axis: str  # its label in a figure
    sign: int  # 1 if higher is better, and otherwise −1
    table: str  # the stem of the table and the figure of its totals, and its column in tuning.csv
    tuning_name: str  # what that column holds
    tuning_sign: int
    total: str = ""  # the column of regret.csv that it is, if it is not relative to random choice

    @property
    def better(self) -> str:
        return "higher" if self.sign > 0 else "lower"


REGRET_RATIO = Metric("regret ratio", "Cumulative regret / random's", -1, "regret", "Regret", -1)
REWARD_RATIO = Metric("reward ratio", "Cumulative reward / random's", 1, "regret", "Regret", -1)
REGRET = Metric("cumulative regret", "Cumulative regret", -1, "regret", "Regret", -1, "regret")
REWARD = Metric("cumulative reward", "Cumulative reward", 1, "regret", "Regret", -1, "reward")
VALUE = Metric("value", "Policy value (mean reward so far)", 1, "value", "Value", 1)
COST = Metric("cost", "Mean cost so far", -1, "value", "Cost", -1)


def metric_of(manifest: dict, is_cumulative: bool) -> Metric:
    by_column = {"regret_ratio": REGRET_RATIO, "reward_ratio": REWARD_RATIO, "value": VALUE}
    if is_cumulative:
        by_column |= {"regret_ratio": REGRET, "reward_ratio": REWARD}
    return COST if manifest.get("has_costs") else by_column[manifest["metric"]]
