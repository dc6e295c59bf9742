"""Write the example tables: an invented town of listeners, where friends tend to like one genre; and a shop's log.

Run it from the top of the checkout: .venv/bin/python docs/example/generate.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

USERS, SONGS, PLAYS_EACH = 120, 200, 15
GENRES = ["blues", "disco", "folk", "jazz", "metal", "opera"]


def shop(rows: int = 6000, people: int = 1500) -> dict[str, pd.DataFrame]:
    """A banner suits phones, a voucher the young at weekends, and free delivery large baskets."""
    rng, offers, chances = (
        np.random.default_rng(1),
        np.array(["banner", "delivery", "voucher"]),
        np.array([0.5, 0.25, 0.25]),
    )
    names, ages = np.array([f"c{n:04}" for n in range(people)]), rng.integers(18, 75, people)
    users, weekend = rng.integers(people, size=rows), rng.random(rows) < 0.3
    device, basket = (
        rng.choice(["phone", "tablet", "desktop"], rows, p=[0.55, 0.1, 0.35]),
        rng.lognormal(3.4, 0.6, rows),
    )
    lifts = [
        0.2 * (device == "phone"),
        0.4 * np.minimum(basket / 80, 1) - 0.05,
        0.3 * weekend + 0.15 * (ages[users] < 35),
    ]
    shown = rng.choice(3, rows, p=chances)
    log = {"user": names[users], "weekend": weekend.astype(int), "device": device, "basket": basket.round()}
    log |= {"item": offers[shown], "reward": 1 * (rng.random(rows) < 0.1 + np.choose(shown, lifts))}
    log |= {"propensity": chances[shown], "rule": np.where(weekend, "voucher", "banner")}
    customers = pd.DataFrame({"user": names, "age": pd.Series(ages, dtype="Int64").mask(rng.random(people) < 0.04)})
    return {"shop": pd.DataFrame(log).astype({"basket": int}), "customers": customers}


def main() -> None:
    rng, folder = np.random.default_rng(0), Path(__file__).parent
    users, songs = np.array([f"u{n:03}" for n in range(USERS)]), np.array([f"s{n:03}" for n in range(SONGS)])
    genre = np.arange(USERS) % len(GENRES)
    mix = rng.dirichlet(np.full(len(GENRES), 0.3), SONGS)

    chance = np.where(genre[:, None] == genre, 0.3, 0.01)
    first, second = np.nonzero(np.triu(rng.random((USERS, USERS)) < chance, 1))
    appeal = mix.T**2 + 0.01
    played = [rng.choice(SONGS, PLAYS_EACH, replace=False, p=appeal[own] / appeal[own].sum()) for own in genre]
    tagged = [rng.choice(GENRES, 4, p=shares) for shares in mix]

    tables = {
        "friends": pd.DataFrame({"user": users[first], "friend": users[second]}),
        "plays": pd.DataFrame({"user": users.repeat(PLAYS_EACH), "item": songs[np.concatenate(played)]}),
        "features": pd.DataFrame({"item": songs} | dict(zip(GENRES, mix.round(3).T, strict=True))),
        "tags": pd.DataFrame({"item": songs.repeat(4), "tag": np.concatenate(tagged)}),
    }
    for name, table in (tables | shop()).items():
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
