"""The two formats of Vowpal Wabbit's logs."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from ...errors import InputError
from ..source import Source, cell_text, encodable, show
from .records import parse_json
from .text import Text, numbered_lines

Features = dict[str, float]  # by namespace.name; a word has the value 1

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_LABEL = re.compile(rf"([^\s:]+):({_NUMBER}):({_NUMBER})")
# How its first line begins: with a word of its own, a label, a bar, or the number of a plain label
_FIRST = re.compile(
    rf"\s*((shared|ccb \w+|slates \w+|ca \S+)[^|,\t]*\||([\w.]+ +)*\w+:{_NUMBER}(:\S+)?( [^|,\t]*)?\|"
    rf"|\|[^|\t]*(\|[^\s|][^|\t]*)*$|{_NUMBER}( [^|,\t]*)? \|[^|\t]*(\|[^\s|][^|\t]*)*$)"
)
_OTHERS = {
    "ccb": "conditional contextual bandits (--ccb_explore_adf)",
    "slates": "slates (--slates)",
    "ca": "continuous actions (--cats)",
}
_LOOKS_NUMERIC = re.compile(r"[-+]?(\.?\d.*|nan|inf|infinity)|", re.IGNORECASE)
_FIRST_PARAGRAPHS = 100  # from which --cb_adf is told apart from --cb
ONE_CHOICE = "We read --cb, --cb_adf and DSJSON, with one choice for each example."

_EVENT = re.compile(
    rb'^[ \t]*\{.*"((?i:_label_cost|_labelIndex)|_label_ca|_multi|_outcomes|_slots|RewardValue)"\s*:', re.MULTILINE
)


# Vowpal Wabbit's text for contextual bandits: --cb has an example on each line, and --cb_adf one in each paragraph.


class Action(NamedTuple):
    """An action is identified by its name. The tag tells apart actions that have the same name."""

    name: str
    tag: str = ""


class Example(NamedTuple):
    line: int
    shared: Features
    actions: dict[Action, Features]  # empty if every action was possible
    shown: Action | None  # None if it has no label
    cost: float = math.nan
    propensity: float = math.nan
    time: str = ""
    probabilities: list[float] | None = None  # of the actions, in their order


def _is_vowpal(start: bytes) -> bool:
    filled = [line.rstrip() for line in start.decode(errors="replace").split("\n") if line.strip() and line[0] != "#"]
    return bool(filled) and _FIRST.match(filled[0]) is not None


def unread_form(source: Source, line: int, form: str) -> Exception:
    return source.error(line, f"this is Vowpal Wabbit's form for {form}, which we do not read. {ONE_CHOICE}")


def _normalised(text: str) -> str:
    """Return text in one Unicode form. JSON may hold half of a surrogate pair, which is escaped."""
    return text if text.isascii() else encodable(unicodedata.normalize("NFC", text))


def summed(pairs: Iterable[tuple[str, float]]) -> Features:
    """Collect (name, value) pairs into features. Repeated features add up, as they do in Vowpal Wabbit."""
    features: Features = {}
    for name, value in pairs:
        name = _normalised(name)
        features[name] = features.get(name, 0.0) + value
    return features


def named_actions(source: Source, line: int, actions: list[Features], tags: list[str]) -> dict[Action, Features]:
    """Name each action after its features. One without features is named after its tag, or else its position."""
    tags = [_normalised(tag) for tag in tags]
    fallbacks = tags if all(tags) and len(set(tags)) == len(tags) else [str(n + 1) for n in range(len(tags))]
    named = {}
    for features, tag, fallback in zip(actions, tags, fallbacks, strict=True):
        words = [name if value == 1 else f"{name}:{value:.15g}" for name, value in sorted(features.items())]
        named[Action(" ".join(words) or fallback, tag)] = features
    if len(named) < len(actions):
        raise source.error(line, "two actions have the same features. Give each a tag or a feature of its own.")
    return named


def _valued(source: Source, line: int, word: str) -> tuple[str, float]:
    name, colon, value = word.partition(":")
    if colon and not (re.fullmatch(_NUMBER, value) and abs(float(value)) <= 1e30):
        raise source.error(line, f"{show(word)} has no finite number after its colon. Write name:1.5 or name=text.")
    return name, float(value) if colon else 1.0


def _feature_pairs(source: Source, line: int, text: str) -> Iterator[tuple[str, float]]:
    for part in text.split("|")[1:]:
        words, space, scale = part.split(), "", 1.0
        if words and not part[0].isspace():
            space, scale = _valued(source, line, words.pop(0))
        for place, word in enumerate(words):
            if not _LOOKS_NUMERIC.fullmatch(word.partition(":")[2]):  # city:Oslo means city=Oslo
                name, value = word.replace(":", "=", 1), 1.0
            else:
                name, value = _valued(source, line, word)
            yield ".".join(filter(None, [space, name or str(place)])), scale * value


def _features(source: Source, line: int, text: str) -> Features:
    return summed(_feature_pairs(source, line, text))


def _label_words(text: str) -> tuple[list[str], str]:
    """Split what stands before the first bar into the words of the label, and the tag."""
    before = text.partition("|")[0]
    words = before.split()
    if words and (words[-1].startswith("'") or not (before[-1].isspace() or _LABEL.fullmatch(words[-1]))):
        return words[:-1], words[-1].removeprefix("'")
    return words, ""


def _label(source: Source, line: int, text: str) -> tuple[list[str], re.Match[str] | None]:
    """Return the actions that stand before the first bar, and the one among them that has a cost."""
    if "|" not in text:
        raise source.error(line, f"{show(text)} has no bar before its features. Mend it.")
    words, _ = _label_words(text)
    if words and words[0] in _OTHERS:
        raise unread_form(source, line, _OTHERS[words[0]])
    labels = [label for word in words if (label := _LABEL.fullmatch(word))]
    if len(labels) > 1:
        raise unread_form(source, line, "several costs on one line, as --eval has them")
    for word in words:
        if word.count(":") == 1:
            raise unread_form(source, line, "costs without probabilities (--csoaa)")
        if ":" in word and not _LABEL.fullmatch(word):
            raise source.error(line, f"{show(word)} is no label. Write action:cost:probability.")
    return [word.partition(":")[0] for word in words], labels[0] if labels else None


def _of_line(source: Source, line: int, text: str) -> Example:
    actions, label = _label(source, line, text)
    shared = _features(source, line, text)
    if label is None:
        if len(actions) == 1:
            raise unread_form(source, line, "supervised learning, with no action:cost:probability")
        return Example(line, shared, {}, None)
    listed: dict[Action, Features] = {Action(action): {} for action in actions} if len(actions) > 1 else {}
    return Example(line, shared, listed, Action(label[1]), float(label[2]), float(label[3]))


def _of_paragraph(source: Source, lines: list[tuple[int, str]]) -> Example:
    first, shared = lines[0][0], {}
    if lines[0][1].startswith("shared"):
        shared = _features(source, *lines.pop(0))
    labels = [(place, label) for place, each in enumerate(lines) if (label := _label(source, *each)[1])]
    if len(labels) > 1 or not lines or any(text.startswith("shared") for _, text in lines):
        raise source.error(first, "an example must have actions, and one label at most. End each with a blank line.")
    tags = [_label_words(text)[1] for _, text in lines]
    actions = named_actions(source, first, [_features(source, *each) for each in lines], tags)
    if not labels:
        return Example(first, shared, actions, None)
    place, label = labels[0]
    return Example(first, shared, actions, list(actions)[place], float(label[2]), float(label[3]))


def _paragraphs(text: Text) -> Iterator[list[tuple[int, str]]]:
    lines = []
    for number, line in numbered_lines(text.blocks()):
        if line.strip() and not line.startswith("#"):
            lines.append((number, line.strip()))
        elif lines and not line.strip():
            yield lines
            lines = []
    if lines:
        yield lines


def _has_paragraphs(content: Text) -> bool:
    """Return whether this is --cb_adf: it has a shared line, or its first labelled paragraph has only one label."""
    for lines in islice(_paragraphs(content), _FIRST_PARAGRAPHS):
        if any(text.startswith("shared") for _, text in lines):
            return True
        labels = sum(_LABEL.search(text.partition("|")[0]) is not None for _, text in lines)
        if labels and len(lines) > 1:
            return labels == 1
    return False


def _text_examples(source: Source, content: Text) -> Iterator[Example]:
    if _has_paragraphs(content):
        source.forms.append("Vowpal Wabbit's --cb_adf text")
        return (_of_paragraph(source, lines) for lines in _paragraphs(content))
    source.forms.append("Vowpal Wabbit's --cb text")
    return (_of_line(source, *line) for lines in _paragraphs(content) for line in lines)


# DSJSON, the log of Vowpal Wabbit's Decision Service: one decision on each line, with its context under `c`.


class _Object(dict[str, Any]):
    """A JSON object that also keeps its members as `pairs`, since Vowpal Wabbit uses every value of a repeated key."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.pairs = pairs


def _json_pairs(value: Any, name: str = "") -> Iterator[tuple[str, float]]:
    """Flatten a JSON value. An object is a namespace, and keys that begin with an underscore are not features."""
    if isinstance(value, _Object):
        for key, inner in value.pairs:
            if key == "_text":
                yield from ((".".join(filter(None, [name, word])), 1.0) for word in cell_text(inner).split())
            elif not key.startswith("_"):
                yield from _json_pairs(inner, ".".join(filter(None, [name, key])))
    elif isinstance(value, list):
        for place, inner in enumerate(value):
            yield from _json_pairs(inner, name if isinstance(inner, dict) else f"{name}.{place}")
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
    shared, has_features = summed(_json_pairs(event["c"])), "_multi" in event["c"]
    if has_features:
        listed = event["c"]["_multi"]
        tags = [cell_text(action.get("_tag")) for action in listed]
        actions = named_actions(source, line, [summed(_json_pairs(action)) for action in listed], tags)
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


def _events(source: Source, content: Text) -> Iterator[Example]:
    for line, text in content.filled_lines():
        if not text.startswith("{"):  # such as a checkpoint of the Decision Service
            source.pass_over("non-event", line)
            continue
        try:
            event = parse_json(source, line, text, _Object)
            if "RewardValue" in event or event.get("_skipLearn"):  # a reward that came too late; a choice never shown
                source.pass_over("unjoined or inactive", line)
            else:
                yield _example(source, line, event)
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
            problem = f"it lacks {error}" if isinstance(error, KeyError) else show(str(error))
            raise source.error(line, f"this is no decision in DSJSON ({problem}). Mend it, or remove it.") from None


def read_examples(source: Source, content: Any) -> Iterator[Example] | None:
    """Return the examples in what `find_format` found, or None if that is not in one of Vowpal Wabbit's formats."""
    if not isinstance(content, Text) or source.options.separator is not None:
        return None
    if _EVENT.search(content.start):
        source.forms.append("DSJSON")
        return _events(source, content)
    return _text_examples(source, content) if _is_vowpal(content.start) else None
