"""Does personalising pay? What each item earns alone, and what the best learner gains over the best of them."""

from .bands import with_band
from .comparison import best_of, doubts_of
from .runs import Run

SINGLE_NOTE = "One item means whichever led on the rows before. Each item's own figure is over all rows."


def earned(run: Run) -> str:
    return "cost" if run.has_costs else "earned"


def contenders(runs: list[Run]) -> list[Run]:
    """Uniform choice says nothing of what personalising could do."""
    return [run for run in runs if run.manifest["settings"].get("algo._target_") != "semigraph_cli.Random"]


def personalising(named: dict[str, Run]) -> str:
    """Of runs on the same rows, by their names. It is empty if they cannot say."""
    runs = [run for run in contenders(list(named.values())) if len(run.fixed) > 1]
    if not runs or doubts_of(named.values()):
        return ""
    if not (runs := [run for run in runs if run.manifest["can_personalise"]]):
        return "The run has no context and no users to personalise by. To give it some, set env.context."
    best = best_of(runs)
    name = next(name for name, run in named.items() if run is best)
    gain, half_width = best.sign * best.summary["over_single"], best.summary["over_single_ci"]
    amount = f"{'saves' if best.has_costs else 'gains'} {with_band(gain, half_width, '+', best.decimals)} a row"
    single = f"{earned(best)} {best.summary['single_value']:.{best.decimals}f}"
    said = f"{name} {amount} over the best single item, which {single}."
    if gain > half_width:
        return f"Personalising pays: {said}"
    if best.summary["rounds_learnt"] and not best.learns_all:
        said += " It learnt from a part of the rows; env.learn=all gives it every one."
    return f"Personalising gains nothing that the log can show: {said}"


def fixed_rows(runs: list[Run], decimals: int) -> list[tuple[str, str]]:
    """Of runs on the same rows. The items keep their own order, so that none is named a winner."""
    fixed = next((run.fixed for run in runs if len(run.fixed)), None)
    rows = [] if fixed is None else fixed.itertuples(index=False)
    return [(item, with_band(value, half_width, decimals=decimals)) for item, value, half_width in rows]


def fixed_lines(rows: list[tuple[str, str]]) -> list[str]:
    width = max((len(item) for item, _ in rows), default=0)
    return ["Always showing", *(f"  {item:<{width}}  {result}" for item, result in rows)] if rows else []
