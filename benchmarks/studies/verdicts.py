"""How often does graph-test say what, on clustered graphs? Further `key=value` overrides go to every test.

With env.gamma=0 friends' preferences are unrelated, so `helps` and `hurts` are each due in 5% of the environments.
The LastFM graph is played if SEMIGRAPH_DATA_DIR holds it.
"""

import argparse
import os
import tempfile
from collections import Counter
from pathlib import Path

import networkx as nx
import pandas as pd

import semigraph_cli as sg

VERDICTS = ("helps", "no evidence", "hurts")
SHORT = ["T=10000", "seeds=1", "log_every=1000", "cache_dir=null"]


def graphs(folder: Path) -> dict[str, list[str]]:
    """The overrides that make each kind of environment."""
    nx.to_pandas_edgelist(nx.connected_caveman_graph(40, 5)).to_csv(folder / "caves.csv", index=False)
    (folder / "env").mkdir()
    (folder / "env/uneven.yaml").write_text(
        "{_target_: benchmarks.common.uneven.Uneven, gamma: 0, world_seed: 0}", encoding="utf-8"
    )
    found = {"caveman": [f"env.graph={folder}/caves.csv"], "uneven": [f"--config-dir={folder}", "env=uneven"]}
    friends = Path(os.environ.get("SEMIGRAPH_DATA_DIR", "."), "hetrec2011-lastfm-2k/user_friends.dat")
    return found | ({"lastfm": [f"env.graph={friends}"]} if friends.exists() else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    parser.add_argument("--environments", type=int, default=40, help="default: %(default)s")
    parser.add_argument("--first", type=int, default=1, help="the first environment's seed")
    parser.add_argument("--gammas", type=float, nargs="+", default=[0, 5], help="default: %(default)s")
    options = parser.parse_intermixed_args()
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, environment in graphs(Path(folder)).items():
            for gamma in options.gammas:
                said: Counter[str] = Counter()
                for seed in range(options.first, options.first + options.environments):
                    overrides = [*environment, *SHORT, f"env.gamma={gamma}", f"env.world_seed={seed}", f"seed={seed}"]
                    said[
                        sg.graph_test(*overrides, *options.overrides, out=f"{folder}/test", quiet=True).verdict[
                            "verdict"
                        ]
                    ] += 1
                rows[name, gamma] = [said[verdict] for verdict in VERDICTS]
                print(name, gamma, dict(said), flush=True)
    print(pd.DataFrame.from_dict(rows, orient="index", columns=VERDICTS).to_string())


if __name__ == "__main__":
    main()
