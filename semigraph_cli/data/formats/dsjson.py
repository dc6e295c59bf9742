"""DSJSON, the log of Vowpal Wabbit's Decision Service: one decision on each line, with its context under `c`."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ..source import Source, cell_text, show
from .objects import bad_json
from .text import filled_lines
from .vowpal import Action, Example, Examples, named_actions, summed, unread_form

_EVENT = re.compile(
    rb'^(\xef\xbb\xbf)?[ \t]*\{.*"((?i:_label_cost|_labelIndex)|_label_ca|_multi|_outcomes|_slots|RewardValue)"\s*:',
    re.MULTILINE,
)


class _Object(dict[str, Any]):
    """A JSON object that also keeps its members as `pairs`, since Vowpal Wabbit uses every value of a repeated key."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.pairs = pairs


def is_dsjson(start: bytes) -> bool:
    return _EVENT.search(start) is not None


def _feature_pairs(value: Any, name: str = "") -> Iterator[tuple[str, float]]:
    """Flatten a JSON value. An object is a namespace, and keys that begin with an underscore are not features."""
    if isinstance(value, _Object):
        for key, inner in value.pairs:
            if key == "_text":
                yield from ((".".join(filter(None, [name, word])), 1.0) for word in cell_text(inner).split())
            elif not key.startswith("_"):
                yield from _feature_pairs(inner, ".".join(filter(None, [name, key])))
    elif isinstance(value, list):
        for place, inner in enumerate(value):
            yield from _feature_pairs(inner, name if isinstance(inner, dict) else f"{name}.{place}")
    elif isinstance(value, str):
        yield f"{name}={value}", 1.0
    elif value is not None:
        if not abs(value) <= 1e30:
            raise ValueError(f"{name} is not a finite number")
        yield name, float(value)


def _check_form(source: Source, line: int, event: dict[str, Any]) -> None:
    if "_label_ca" in event:
        raise unread_form(source, line, "continuous actions (--cats)")
    if "_outcomes" in event or "_slots" in event or "_slots" in event.get("c", {}):
        raise unread_form(source, line, "slots (--ccb_explore_adf or --slates)")
    if "c" not in event:
        raise unread_form(source, line, "plain JSON (--json), with no context under `c`")
    if event.get("pdrop"):
        raise source.error(line, "`pdrop` says that events were dropped by chance. Bring the log with all of them.")


def _probabilities(event: dict[str, Any], numbers: list[Any]) -> list[float] | None:
    """Return the probabilities of the actions with these numbers, or None. `p` has them in the order of `a`."""
    try:
        by_number = dict(zip(event["a"], map(float, event["p"]), strict=True))
        return [by_number[number] for number in numbers]
    except (KeyError, TypeError, ValueError, OverflowError):
        return None


def _example(source: Source, line: int, event: dict[str, Any]) -> Example:
    _check_form(source, line, event)
    shared, has_features = summed(_feature_pairs(event["c"])), "_multi" in event["c"]
    if has_features:
        listed = event["c"]["_multi"]
        tags = [cell_text(action.get("_tag")) for action in listed]
        actions = named_actions(source, line, [summed(_feature_pairs(action)) for action in listed], tags)
    else:
        actions = {Action(str(action)): {} for action in event["a"]}
    label = {key.lower(): value for key, value in event.items()}  # Vowpal Wabbit ignores the case of these keys
    if label.get("_label_cost") is None:
        return Example(line, shared, actions, None)
    number = label["_labelindex"] + 1 if "_labelindex" in label and has_features else label["_label_action"]
    shown = dict(enumerate(actions, 1))[number] if has_features else Action(str(number))
    cost, propensity = float(label["_label_cost"]), float(label["_label_probability"])
    numbers = range(1, len(actions) + 1) if has_features else dict.fromkeys(event["a"])
    time, probabilities = str(event.get("Timestamp", "")), _probabilities(event, list(numbers))
    return Example(line, shared, actions, shown, cost, propensity, time, probabilities)


def _each(source: Source, content: bytes) -> Iterator[Example]:
    for line, text in filled_lines(source, content):
        if not text.startswith("{"):  # such as a checkpoint of the Decision Service
            source.pass_over("non-event", line)
            continue
        try:
            event = json.loads(text, object_pairs_hook=_Object)
            if "RewardValue" in event or event.get("_skipLearn"):  # a reward that came too late; a choice never shown
                source.pass_over("unjoined or inactive", line)
            else:
                yield _example(source, line, event)
        except json.JSONDecodeError as error:
            raise bad_json(source, line, error) from None
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
            problem = f"it lacks {error}" if isinstance(error, KeyError) else show(str(error))
            raise source.error(line, f"this is no decision in DSJSON ({problem}). Mend it, or remove it.") from None


def examples(source: Source, content: bytes) -> Examples:
    source.forms.append("DSJSON")
    return Examples(_each(source, content))
