"""Item features: from a table of numbers, or from tags through TF-IDF and PCA."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, svds

from ..errors import InputError
from .source import show
from .tables import Table

DEFAULT_COMPONENTS = 25
_DENSE_CELLS = 10**6  # a matrix this small is decomposed whole


class Features(NamedTuple):
    labels: list[str]
    values: np.ndarray  # (items, dim)
    explained: np.ndarray  # of principal components: each one's share of the variance


def given_features(table: Table) -> Features:
    labels, codes = table.ids[0]
    first_rows = np.unique(codes, return_index=True)[1]
    values = table.numbers[first_rows]
    differing = np.flatnonzero((values[codes] != table.numbers).any(axis=1))
    if len(differing):
        code = codes[differing[0]]
        problem = f"item {show(labels[code])} has other features on line {table.lines[first_rows[code]]}. Keep one."
        raise table.source.error(int(table.lines[differing[0]]), problem)
    return Features(labels, values, np.zeros(0))


def tf_idf(items: np.ndarray, tags: np.ndarray) -> sparse.csr_array:
    """tf counts an item's assignments of a tag; idf = ln(tagged items / (1 + all assignments of the tag))."""
    counts = sparse.csr_array((np.ones(len(items)), (items, tags)))
    counts.sum_duplicates()
    counts.data *= np.log(counts.shape[0] / (1 + np.bincount(tags)))[counts.indices]
    return counts


def principal_components(matrix: sparse.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first scores of the centred matrix, which is never made dense if large, and their variance shares."""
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


def tag_features(table: Table, dim: int | None) -> Features:
    items, tags = table.ids
    most = min(len(items.labels), len(tags.labels))
    if dim is not None and dim > most:
        raise InputError(f"env.dim={dim}: the items and tags of {table.source.path} give at most {most}. Lower it.")
    matrix = tf_idf(items.codes, tags.codes)
    return Features(items.labels, *principal_components(matrix, dim or min(DEFAULT_COMPONENTS, most)))


def scaled(values: np.ndarray, scale: str) -> np.ndarray:
    """`raw` leaves them; `max` divides all by the greatest length; `unit` gives each length 1, or leaves it 0."""
    lengths = np.linalg.norm(values, axis=1, keepdims=True)
    divisor = {"raw": 1.0, "max": lengths.max(), "unit": lengths}[scale]
    return values / np.where(divisor > 0, divisor, 1.0)
