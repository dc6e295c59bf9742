"""What a fit says first: whether its policy beats the logger, and what it should earn."""

from .bands import score_text, with_band
from .personalising import earned
from .runs import Run

NOT_SERVABLE = (
    "Items that have features of their own in each row, such as a price, cannot be served by name. The recommender "
    "has an item for each combination of features in the log, and would serve those old values. To serve current "
    "ones, pass each round's features to a policy such as AutoGraphTS."
)


def fit_line(run: Run) -> str:
    """Return what a fit says first, or nothing for any other run. Validity warnings take the place of its verdict."""
    if not run.manifest.get("fit"):
        return ""
    sentences = [NOT_SERVABLE] if run.account.get("features_vary") else []
    return " ".join(sentences if run.doubts else [*sentences, _verdict(run)])


def _verdict(run: Run) -> str:
    gain, half_width = run.sign * run.summary["gain"], run.summary["gain_ci"]
    verdict = "The fitted policy beats the logger."
    if not gain > half_width:
        reason = "it is behind" if -gain > half_width else "the log cannot tell them apart"
        verdict = f"The fitted policy does not beat the logger: {reason}."
    explore = run.manifest["chosen"].get("explore", run.manifest["settings"].get("algo.explore", 0))
    should = f"should {'cost' if run.has_costs else 'earn'} {score_text(run)} a row"
    logger = f"the logger {earned(run)} {run.summary['logged_value']:.{run.decimals}f}"
    amount = f"{'saving' if run.has_costs else 'gain'} of {with_band(gain, half_width, '+', run.decimals)}"
    return f"{verdict} With explore={explore:g}, {run.algo} {should}, where {logger}: a {amount}."
