"""DSJSON, the log of Vowpal Wabbit's Decision Service: one decision on each line, with its context under `c`."""

import re
from collections.abc import Iterator
from typing import Any

from ..source import Source, show
from .objects import json_lines
from .vowpal import Example, Examples, Features, by_id, unread_form

_KEYS = re.compile(rb'"(_label_cost|_label_ca|_labelIndex|_multi|_outcomes|_slots|RewardValue)"\s*:')


def is_dsjson(start: bytes) -> bool:
    return _KEYS.search(start) is not None


def _features(value: Any, name: str = "") -> Features:
    """An object is a namespace. A key that begins with an underscore is no feature, but `_text` holds words."""
    features: Features = {}
    if isinstance(value, dict):
        for key, inner in value.items():
            if key == "_text":
                features |= _features(dict.fromkeys(str(inner).split(), 1), name)
            elif not key.startswith("_"):
                features |= _features(inner, ".".join(filter(None, [name, key])))
    elif isinstance(value, list):
        for place, inner in enumerate(value):
            features |= _features(inner, name if isinstance(inner, dict) else f"{name}.{place}")
    elif isinstance(value, str):
        features[f"{name}={value}"] = 1.0
    elif value is not None:
        if not abs(value) <= 1e30:
            raise ValueError(f"{name} is not a finite number")
        features[name] = float(value)
    return features


def _check_form(source: Source, line: int, event: dict[str, Any]) -> None:
    if "_label_ca" in event:
        raise unread_form(source, line, "continuous actions (--cats)")
    if "_outcomes" in event or "_slots" in event or "_slots" in event.get("c", {}):
        raise unread_form(source, line, "slots (--ccb_explore_adf or --slates)")
    if "c" not in event:
        raise unread_form(source, line, "plain JSON (--json), with no context under `c`")
    if event.get("pdrop"):
        raise source.error(line, "`pdrop` says that events were dropped by chance. Bring the log with all of them.")


def _example(source: Source, line: int, event: dict[str, Any]) -> Example:
    _check_form(source, line, event)
    shared, has_features = _features(event["c"]), "_multi" in event["c"]
    if has_features:
        actions = by_id(source, line, [_features(action) for action in event["c"]["_multi"]])
    else:
        actions = {str(action): {} for action in event["a"]}
    if event.get("_label_cost") is None:
        return Example(line, shared, actions, None)
    number = event["_labelIndex"] + 1 if "_labelIndex" in event and has_features else event["_label_Action"]
    shown = dict(enumerate(actions, 1))[number] if has_features else str(number)
    cost, propensity = float(event["_label_cost"]), float(event["_label_probability"])
    return Example(line, shared, actions, shown, cost, propensity, str(event.get("Timestamp", "")))


def _each(source: Source, content: bytes) -> Iterator[Example]:
    for line, event in json_lines(source, content):
        try:
            if "RewardValue" in event or event.get("_skipLearn"):  # a reward that came too late; a choice never shown
                source.pass_over("unjoined or inactive", line)
            else:
                yield _example(source, line, event)
        except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
            problem = f"it lacks {error}" if isinstance(error, KeyError) else show(str(error))
            raise source.error(line, f"this is no decision in DSJSON ({problem}). Mend it, or remove it.") from None


def examples(source: Source, content: bytes) -> Examples:
    source.forms.append("DSJSON")
    return Examples(_each(source, content))
