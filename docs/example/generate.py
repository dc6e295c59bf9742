"""Write the example tables: an invented town of listeners, in which friends tend to share a taste.

Run it from the top of the checkout: .venv/bin/python docs/example/generate.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

USERS, SONGS, PLAYS_EACH = 120, 200, 15
GENRES = ["blues", "disco", "folk", "jazz", "metal", "opera"]


def main() -> None:
    rng, folder = np.random.default_rng(0), Path(__file__).parent
    users, songs = np.array([f"u{n:03}" for n in range(USERS)]), np.array([f"s{n:03}" for n in range(SONGS)])
    taste = np.arange(USERS) % len(GENRES)
    mix = rng.dirichlet(np.full(len(GENRES), 0.3), SONGS)

    chance = np.where(taste[:, None] == taste, 0.3, 0.01)
    first, second = np.nonzero(np.triu(rng.random((USERS, USERS)) < chance, 1))
    appeal = mix.T**2 + 0.01
    played = [rng.choice(SONGS, PLAYS_EACH, replace=False, p=appeal[own] / appeal[own].sum()) for own in taste]
    tagged = [rng.choice(GENRES, 4, p=shares) for shares in mix]

    tables = {
        "friends": pd.DataFrame({"user": users[first], "friend": users[second]}),
        "plays": pd.DataFrame({"user": users.repeat(PLAYS_EACH), "item": songs[np.concatenate(played)]}),
        "features": pd.DataFrame({"item": songs} | dict(zip(GENRES, mix.round(3).T, strict=True))),
        "tags": pd.DataFrame({"item": songs.repeat(4), "tag": np.concatenate(tagged)}),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
