"""Match the names in `report` keys with algorithms and their variants, and give each its label and colour."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from ..config.report import Selector
from ..config.schemas import ReportConfig
from ..errors import InputError
from .settings import grouped, listed, short_key, shown, with_details
from .style import algo_title


class Variant(NamedTuple):
    """An algorithm with its settings."""

    algo: str
    option: str | None  # of the config group, which algo.name may have replaced
    settings: dict[str, Any] | None  # None before it has run, when they are not all known

    def matches(self, name: str, options: ReportConfig) -> bool:
        """Return whether a user's name for some algorithm means this one. It may be a label that the user gave."""
        names = {self.algo, self.option, algo_title(self.algo), algo_title(self.algo).removesuffix("*")}
        meant = [name, *(key for key, label in options.labels.items() if label == name)]
        return any(
            text in names or (Selector.of(text).algo in names and self._has(Selector.of(text))) for text in meant
        )

    def _has(self, selector: Selector) -> bool:
        if self.settings is None:
            return True
        own = {short_key(key): value for key, value in self.settings.items()}
        return all(key in own and _is_written(own[key], text) for key, text in selector.settings.items())

    def _closest(self, names: Iterable[str], options: ReportConfig) -> str | None:
        """Return the name that means this variant most exactly, if any does."""
        matching = [name for name in names if self.matches(name, options)]
        return max(matching, key=lambda name: len(Selector.of(name).settings), default=None)

    def label(self, details: dict[str, str], options: ReportConfig, algos: Collection[str] = ()) -> str:
        """Return its label with these details, apart from any that the user's label stands for.

        A built-in algorithm keeps its config's name if its title is the name of another of the `algos`.
        """
        name = self._closest(options.labels, ReportConfig())
        if name is None:
            return with_details(self.algo if algo_title(self.algo) in algos else algo_title(self.algo), details)
        covered = Selector.of(name).settings
        return with_details(
            options.labels[name], {key: details[key] for key in details if short_key(key) not in covered}
        )

    def color(self, options: ReportConfig) -> str | None:
        name = self._closest(options.colors, options)
        return None if name is None else options.colors[name]

    def place(self, options: ReportConfig) -> int | None:
        """Return its position in report.only, or None if that hides it."""
        return next(
            (place for place, name in enumerate(options.only or [self.algo]) if self.matches(name, options)), None
        )


def _is_written(value: Any, text: str) -> bool:
    """Return whether the text gives this value. A number may be in any notation, and a path may lack its folders."""
    if type(value) in (int, float):
        try:
            return float(text) == value
        except ValueError:
            return False
    return text in (shown(value), str(value)) or shown(value).replace("\\", "/").endswith(f"/{text}")


def check_labels(labels: dict[str, str]) -> None:
    """Refuse to give two algorithms one label. `labels` has each one's by its name."""
    for label, names in grouped(labels, labels.get).items():
        if len(names) > 1:
            raise InputError(f"{listed(names)} would share the label {label}. Give each its own in report.labels.")


def unknown_names(options: ReportConfig, keys: Collection[str], variants: dict[str, Variant]) -> list[str]:
    """Return a message for each name under these keys that means none of the variants, which are given by name."""
    names = {
        "reference": [] if options.reference is None else [options.reference],
        "only": options.only or [],
        "labels": list(options.labels),
        "colors": list(options.colors),
    }
    problems = [
        f"report.{key} names {name}, which is not among the algorithms. Choose from {', '.join(variants)}."
        for key in names
        for name in names[key]
        if key in keys and not any(variant.matches(name, options) for variant in variants.values())
    ]
    if options.reference is not None and options.only and "reference" in keys:
        references = [variant for variant in variants.values() if variant.matches(options.reference, options)]
        if references and all(variant.place(options) is None for variant in references):
            problems.append(
                f"report.only leaves out the reference, {options.reference}. Add it, or change report.reference."
            )
    return problems
