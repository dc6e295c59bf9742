"""Item features: from a table of numbers, from tags through TF-IDF and PCA, or from who chose what."""

import re
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, svds

from ..errors import InputError
from .names import ROLES, names_quantity
from .source import show, some
from .tables.cells import Ids
from .tables.reader import Table

DEFAULT_COMPONENTS = 25
_DENSE_CELLS = 10**6  # a matrix this small is decomposed whole
_ONE_IN = 4  # interactions makes features; a half made little better ones, and left fewer to play
_CODES, _CODED_ROWS = range(3, 11), 100_000  # how many codes a category may have, in so many rows
_DWARFING = 10  # times the size of the next feature


class Features(NamedTuple):
    labels: list[str]
    values: np.ndarray  # (items, dim)
    explained: np.ndarray  # of principal components: each one's share of the variance
    names: list[str]


def given_features(table: Table) -> Features:
    labels, codes = table.ids[0]
    is_sum = np.allclose(table.numbers[:-1].sum(axis=0), table.numbers[-1], rtol=0.01)
    if is_sum and re.search(r"(?i)total|sum", labels[codes[-1]]):
        raise table.source.error(int(table.lines[-1]), "this row adds up the others, and is no item. Remove it.")
    first_rows = np.unique(codes, return_index=True)[1]
    values = table.numbers[first_rows]
    differing = np.flatnonzero((values[codes] != table.numbers).any(axis=1))
    if len(differing):
        code = codes[differing[0]]
        earlier = f"{table.source.unit} {table.lines[first_rows[code]]}"
        (role,) = ROLES[table.source.kind]
        problem = f"{role} {show(labels[code])} has other features on {earlier}. Keep one, or "
        problem += f"if this is the wrong column for ids, name another in {table.source.key('columns')}."
        raise table.source.error(int(table.lines[differing[0]]), problem)
    return Features(labels, values, np.zeros(0), [column.name for column in table.measures])


def tf_idf(items: np.ndarray, tags: np.ndarray) -> sparse.csr_array:
    """Return TF-IDF: tf counts an item's assignments of a tag, and idf = ln(tagged items / (1 + the tag's total))."""
    counts = sparse.csr_array((np.ones(len(items)), (items, tags)))
    counts.sum_duplicates()
    counts.data *= np.log(counts.shape[0] / (1 + np.bincount(tags)))[counts.indices]
    return counts


def principal_components(matrix: sparse.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first scores of the centred matrix, which stays sparse if large, and their shares of the variance."""
    rows, cols = matrix.shape
    mean = matrix.mean(axis=0)
    if rows * cols <= _DENSE_CELLS or count >= min(rows, cols):
        left, singular, _ = np.linalg.svd(matrix.toarray() - mean, full_matrices=False)
    else:
        centred = LinearOperator(
            matrix.shape,
            matvec=lambda x: matrix @ x.ravel() - mean @ x.ravel(),
            rmatvec=lambda y: matrix.T @ y.ravel() - mean * y.sum(),
            dtype=float,
        )
        left, singular, _ = svds(centred, k=count, v0=np.random.RandomState(0).standard_normal(min(rows, cols)))
    order = np.argsort(-singular, kind="stable")[:count]
    scores = left[:, order] * singular[order]
    scores *= np.where(scores[np.abs(scores).argmax(axis=0), np.arange(count)] < 0, -1, 1)  # one sign everywhere
    variance = (matrix.data**2).sum() - rows * mean @ mean
    return scores, singular[order] ** 2 / variance if variance > 0 else np.zeros(count)


def _components(labels: list[str], matrix: sparse.csr_array, dim: int | None, origin: str) -> Features:
    most = min(matrix.shape)
    if dim is not None and dim > most:
        raise InputError(f"env.dim={dim}: {origin} give at most {most}. Set env.dim={most} or less.")
    scores, explained = principal_components(matrix, dim or min(DEFAULT_COMPONENTS, most))
    return Features(labels, scores, explained, [f"component {place + 1}" for place in range(len(explained))])


def assignments(table: Table, is_record: bool) -> Table:
    """Return the tag assignments. Repeats count as votes, except in the interactions, where they leak popularity."""
    items, tags = table.ids
    rows = np.unique(items.codes * len(tags.labels) + tags.codes, return_index=True)[1]
    if is_record:
        table.source.notes.append("it is the table of interactions, so a repeated tag counts once")
        return table._replace(ids=[Ids(labels, codes[rows]) for labels, codes in table.ids], lines=table.lines[rows])
    if len(rows) <= 1.05 * len(items.labels) and len(table.lines) > 1.5 * len(rows):
        table.source.warn("items repeat their one tag, and each repeat counts. Unless they are votes, remove them.")
    return table


def tag_features(table: Table, dim: int | None) -> Features:
    (labels, codes), tags = table.ids
    tagged, items = np.unique(codes, return_inverse=True)  # an item's list of tags may be empty
    if len(tagged) > 2 and len(tags.labels) > 0.9 * len(np.unique(items * len(tags.labels) + tags.codes)):
        advice = f"If these are titles, choose the column of tags with {table.source.key('columns')}."
        table.source.warn(f"hardly any items share a tag, such as {show(tags.labels[0])}. {advice}")
    origin = f"the items and tags of {table.source.path}"
    return _components([labels[code] for code in tagged], tf_idf(items, tags.codes), dim, origin)


def held_out_features(pairs: np.ndarray, labels: list[str], dim: int | None) -> tuple[Features, np.ndarray, np.ndarray]:
    """Return features made from a random part of each user's interactions, the remaining pairs, and that part.

    A pair is user × items + item. They are in order, so the split does not depend on the order of the file's rows.
    """
    users, items = np.divmod(pairs, len(labels))
    order = np.lexsort((np.random.RandomState(0).random_sample(len(pairs)), users))
    fitted = np.zeros(len(pairs), bool)
    places = np.arange(len(pairs)) - np.searchsorted(users, users)  # among the user's own
    fitted[order] = places % _ONE_IN == 1  # every user keeps its first to play
    if not fitted.any():
        raise InputError("no user has two interactions, so features cannot be made. Give env.items or env.tags.")
    choosers = np.unique(users[fitted], return_inverse=True)[1]
    matrix = sparse.csr_array((np.ones(len(choosers)), (items[fitted], choosers)), (len(labels), choosers.max() + 1))
    features = _components(labels, matrix, dim, "the users and items of env.interactions")
    return features, pairs[~fitted], pairs[fitted]


def dwarfing(values: np.ndarray, names: list[str]) -> list[str]:
    """Warn if a few features are so large that the others hardly count in a vector's length."""
    sizes = np.abs(values).max(axis=0)
    order = [column for column in np.argsort(-sizes, kind="stable") if sizes[column] > 0]
    for count in range(min(len(order) - 1, max(3, len(order) // 2)), 0, -1):
        least, rest = sizes[order[count - 1]], sizes[order[count]]
        if least >= _DWARFING * rest:
            large = some([f"{names[column]} (up to {sizes[column]:.6g})" for column in order[:count]])
            return [
                f"env.items: {large} {'dwarfs' if count == 1 else 'dwarf'} the other features (up to {rest:.3g}), "
                "which will hardly count. Set env.scale=standard to give each the same spread."
            ]
    return []


def looks_coded(name: str, values: np.ndarray) -> bool:
    """Return whether values are 0, 1, 2, … or 1, 2, 3, …, in a number that suggests the codes of a category."""
    distinct = np.unique(values[:_CODED_ROWS][~np.isnan(values[:_CODED_ROWS])])
    is_run = len(distinct) in _CODES and distinct[0] in (0, 1) and bool((np.diff(distinct) == 1).all())
    return is_run and not names_quantity(name)


def coded_warnings(names: list[str], categories: bool | list[str | int]) -> list[str]:
    """Warn of columns that look like codes, unless the user has listed the categories."""
    if not names or isinstance(categories, list):
        return []
    listed = ",".join(name.removeprefix("column ").strip("'") for name in names[:8])
    advice = f"If they are codes, set env.categories=[{listed}], and if amounts, env.categories=[]."
    return [f"the whole numbers in {some(names)} are taken as amounts, so 2 lies between 1 and 3. {advice}"]


def scaled(values: np.ndarray, scale: str, among: np.ndarray | None = None) -> np.ndarray:
    """Scale features. `raw` leaves them, `max` divides by the greatest length, and `unit` gives each length 1 or 0.

    `standard` gives each feature mean 0 and the same spread, and then does as `max` does. Means, spreads and the
    greatest length are those of the rows `among`, if there are any.
    """
    among = values if among is None else among
    if scale == "standard":
        mean, spread = among.mean(axis=0), among.std(axis=0)
        spread = np.where((np.ptp(among, axis=0) > 0) & (spread > 0), spread, np.inf)
        return scaled((values - mean) / spread, "max", (among - mean) / spread)
    lengths = np.linalg.norm(values, axis=1, keepdims=True)
    divisor = {"raw": 1.0, "max": np.linalg.norm(among, axis=1).max(), "unit": lengths}[scale]
    return values / np.where(divisor > 0, divisor, 1.0)
