"""Repeat stored runs from their folders alone, and compare the results."""

import json
import math
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from ..cache import CODE
from ..config import plugins
from ..config.parse import parse_run
from ..config.schemas import TABLES, stand_in
from ..errors import InputError, SemigraphError, describe
from ..files import file_digest, user_path, write_json
from ..report.runs import Found, Run, open_run, result_folders
from ..report.verdict import Verdict
from ..runner.folders import CODE_FOLDER, MANIFEST, SWEEP, VERDICT, is_graph_test, stored_manifest
from ..runner.job import Job, write_job
from ..runner.provenance import installed
from .screen import Screen

IDENTICAL, WITHIN, DIFFERENT, NOT_RUN = "identical", "within its interval", "different", "not run"
_NEW_STREAMS = 7  # the first format whose random numbers are today's


class Outcome(NamedTuple):
    word: str
    detail: str = ""


def _targets(run: Run) -> list[str]:
    """Return the classes of its plug-ins."""
    targets = [run.manifest["settings"].get(f"{group}._target_") for group in ("env", "algo")]
    return [target for target in targets if target and not plugins.is_ours(target)]


def _check_repeatable(run: Run) -> None:
    manifest = run.manifest
    by_hand = f"Its command was: {manifest['command']}"
    if manifest.get("fit"):
        raise InputError(f"it is a fit, which would save another recommender. {by_hand}")
    if run.measure.table == "value" and manifest["format"] < _NEW_STREAMS:
        release = manifest["versions"]["semigraph"]
        raise InputError(f"policies learnt from a log in other ways in release {release}. Install that. {by_hand}")
    if any(manifest["config"]["env"].get(kind) == stand_in(kind) for kind in TABLES):
        raise InputError("its tables were passed in Python, and data is never stored. Save them, and run on the files.")
    for target in _targets(run):
        if target.partition(".")[0] in (plugins.GIVEN, "__main__"):
            raise InputError("its class was passed in Python, so no file has it. Name it in a config's `_target_`.")
        if "files" not in manifest["code"]:
            raise InputError(f"folders of format {manifest['format']} do not hold the code of {target}. {by_hand}")
    for name, expected in manifest["code"].get("files", {}).items():
        if not _has_digest(run.folder / CODE_FOLDER / name, expected):
            raise InputError(f"{CODE_FOLDER}/{name} is missing, or changed since the run. Copy the folder again.")


def _has_digest(path: Path, expected: str) -> bool:
    return path.is_file() and file_digest(path) == expected


def _found_again(path: str) -> str:
    """Return where a table of another machine lies here: under the working folder, or under $SEMIGRAPH_DATA_DIR."""
    parts, tops = Path(path).parts, filter(None, [".", os.environ.get("SEMIGRAPH_DATA_DIR")])
    places = [user_path(top).joinpath(*parts[first:]) for top in tops for first in range(len(parts))]
    return path if user_path(path).exists() else next((str(place) for place in places if place.exists()), path)


def _values(run: Run) -> dict[str, Any]:
    """Return a run's config, with what its release did where that had no key for it, and with no cache."""
    values, settings = run.manifest["config"], run.manifest["settings"]
    env, algo = dict(values["env"]), dict(values["algo"])
    if "_target_" not in env:
        env |= {key: _found_again(env[key]) for key in (*TABLES, "data") if env.get(key)}
    if env.get("kind") == "custom":
        env.setdefault("min_rating", None)
    if algo["_target_"] == "semigraph_cli.ActionCentredTS" and "clip" not in {*algo, *algo.get("tune", {})}:
        algo["clip"] = 0.0
    return values | {"env": env, "algo": algo, "retune": settings["retune"], "cache_dir": None}


def _plugin_data(run: Run) -> dict[str, str]:
    """Return the digests of the files that its plug-ins' arguments named, or that they read."""
    manifest = run.manifest
    of_env = manifest["data"]["digests"] if "env._target_" in manifest["settings"] else {}
    files = of_env | manifest["code"]["algo"] | manifest["data"].get("read", {})
    return {path: content for path, content in files.items() if path != "code"}


def _check_data_is_here(run: Run, env: dict[str, Any]) -> None:
    tables = [] if "_target_" in env else [env[key] for key in (*TABLES, "data") if env.get(key)]
    if missing := [path for path in dict.fromkeys([*tables, *_plugin_data(run)]) if not user_path(path).exists()]:
        raise InputError(f"its data is missing: {', '.join(missing)}. Put it there, or run where it is.")


def _changed_data(run: Run, again: Run) -> list[str]:
    changed = [path for path, content in _plugin_data(run).items() if not _has_digest(user_path(path), content)]
    if "env._target_" not in run.manifest["settings"]:
        before, now = (each.manifest["data"]["digests"] for each in (run, again))
        paths = again.manifest["config"]["env"]
        changed += [paths.get(kind) or f"the table of {kind}" for kind in before if before[kind] != now.get(kind)]
    return list(dict.fromkeys(changed))


def _differences(run: Run) -> list[str]:
    """Say in what this installation differs from the run's."""
    manifest = run.manifest
    said = [
        f"{library} was {number}, and is {installed(library) or 'not installed'} here."
        for library, number in manifest["versions"].items()
        if installed(library) != number
    ]
    if manifest["format"] < _NEW_STREAMS:
        said.append("That release mostly drew other random numbers, so the same settings may give other results.")
    elif not said and manifest["code"]["semigraph"] != CODE:
        said.append("semigraph has the same version here, but other source.")
    return said


@contextmanager
def _stored_code(run: Run) -> Iterator[None]:
    """Import the folder's modules. Equal ones in the working folder stand in, since they may have data beside them."""
    files = run.manifest["code"].get("files", {})
    is_here = all(_has_digest(Path(name), content) for name, content in files.items())
    place = str(Path.cwd() if is_here else (run.folder / CODE_FOLDER).absolute())
    sys.path.insert(0, place)
    try:
        with plugins.loading(secrets.token_hex(8), {}):
            yield
    finally:
        sys.path.remove(place)


def _compared(run: Run, again: Run) -> Outcome:
    tables = run.manifest["files"].keys() - {"summary.csv"}  # which has timings
    if run.manifest["format"] < _NEW_STREAMS:  # whose other files had other columns
        tables = {f"{run.measure.table}.csv"}
    if not (unequal := [name for name in tables if run.manifest["files"][name] != again.manifest["files"].get(name)]):
        return Outcome(IDENTICAL)
    (before, half_width), now = run.estimate(run.metric), again.estimate(again.metric).mean
    interval = "" if math.isnan(half_width) else f" [{before - half_width:.4g}, {before + half_width:.4g}]"
    detail = f"the {run.measure.name} was {before:.4g}{interval}, and is {now:.4g}"
    if now == before:
        return Outcome(WITHIN, f"{detail}, but {min(unequal)} differs")
    return Outcome(WITHIN if abs(now - before) <= half_width else DIFFERENT, detail)


def _repeat(run: Run, folder: Path, record: dict[str, Any], screen: Screen, prefix: str) -> Outcome:
    _check_repeatable(run)
    for difference in _differences(run):
        screen.once(difference, warning=True)
    record["config"] = _values(run)
    _check_data_is_here(run, record["config"]["env"])
    with _stored_code(run), screen.telling_of_compiling(), threadpool_limits(1):
        config = parse_run(record["config"], record["choices"] | {"env": run.env, "algo": run.algo})
        screen.once(config.env.credit)
        write_job(Job(config, folder, record, progress=lambda what, rounds: screen.progress(prefix + what, rounds)))
    again = open_run(folder)
    changes = [f"{path} has changed" for path in _changed_data(run, again)]
    if again.manifest["code"]["files"] != run.manifest["code"].get("files", {}):
        changes.append("it imported modules other than the folder's")
    word, detail = _compared(run, again)
    return Outcome(word, "; ".join(filter(None, [detail, *changes])))


def rerun(top: Path, found: Found, out: Path, command: str, screen: Screen) -> list[Outcome]:
    """Run each finished job under `top` again, into the same place under `out`, and say how it compares."""
    if (top / SWEEP).exists():
        write_json(out / SWEEP, json.loads((top / SWEEP).read_bytes()) | {"command": command})
    for folder in result_folders(top):
        if (manifest := stored_manifest(folder)).get("status") == "skipped":  # or the report would miss that job
            write_json(out / folder.relative_to(top) / MANIFEST, manifest)
    outcomes = []
    for number, run in enumerate(found.runs, 1):
        place, manifest = run.folder.relative_to(top), run.manifest
        record = {"command": command, "choices": manifest.get("choices", {})}
        record |= {"sweep": manifest["sweep"]} if "sweep" in manifest else {}
        try:
            outcome = _repeat(run, out / place, record, screen, f"[{number}/{len(found.runs)}] ")
        except SemigraphError as error:
            outcome = Outcome(NOT_RUN, describe(error))
        name = f"{run.algo} on {run.env}" + (f" ({place})" if place.parts else "")
        screen.say(": ".join(filter(None, [name, *outcome])))
        outcomes.append(outcome)
    if is_graph_test(top) and all(outcome.word != NOT_RUN for outcome in outcomes):
        runs = [open_run(out / run.folder.relative_to(top)) for run in found.runs]
        plan = json.loads((top / VERDICT).read_bytes())
        write_json(out / VERDICT, plan | {"command": command} | Verdict.of(runs).record())
    return outcomes
