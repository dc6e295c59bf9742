"""Each algorithm as its formulas read, in plain NumPy and with no shortcut."""

import networkx as nx
import numpy as np
from numpy.linalg import inv, norm, solve
from scipy.special import ndtr
from scipy.stats import chi2, multivariate_normal


def laplacian(graph):
    weights = nx.to_numpy_array(graph)
    totals = weights.sum(axis=1, keepdims=True)
    return np.eye(len(weights)) - weights / np.where(totals > 0, totals, 1)


def win_probabilities(contexts, mean, covariance):
    """The chance that each arm scores highest, from SciPy's multivariate normal."""
    if len(contexts) == 1:
        return np.ones(1)
    probs = []
    for arm in range(len(contexts)):
        gaps = np.delete(contexts, arm, axis=0) - contexts[arm]
        law = multivariate_normal(gaps @ mean, gaps @ covariance @ gaps.T, allow_singular=True, seed=0)
        probs.append(law.cdf(np.zeros(len(gaps))))
    return np.array(probs)


def optimistic_arm(contexts, theta, gram, width):
    return int(np.argmax(contexts @ theta + width * np.sqrt(np.diag(contexts @ inv(gram) @ contexts.T))))


class GraphUCB:
    def __init__(self, graph, dim, v, lam):
        self.L, self.v, self.lam = laplacian(graph), v, lam
        self.A, self.y = np.array([0.1 * np.eye(dim)] * len(graph)), np.zeros((len(graph), dim))

    def choose(self, j, contexts):
        mu = np.array([solve(A, y) for A, y in zip(self.A, self.y, strict=True)])
        self.theta = mu[j] - self.lam * inv(self.A[j]) @ (self.L[j] @ mu)
        H = self.A[j] + 2 * self.lam * np.eye(len(mu[j])) + self.lam**2 * np.tensordot(self.L[j] ** 2, inv(self.A), 1)
        return optimistic_arm(contexts, self.theta, H, self.v)

    def update(self, j, context, reward):
        self.A[j] += np.outer(context, context)
        self.y[j] += reward * context


class LinUCB:
    """One regression on the context mixing[j] ⊗ b, with prior precision `precision` ⊗ I."""

    def __init__(self, mixing, precision, dim, v, widens=False):
        self.mixing, self.v, self.widens, self.t = mixing, v, widens, 1
        self.B, self.y = np.kron(precision, np.eye(dim)), np.zeros(len(precision) * dim)

    def choose(self, j, contexts):
        theta = solve(self.B, self.y)
        self.theta = self.mixing[j] @ theta.reshape(self.mixing.shape[1], -1)
        width = self.v * np.sqrt(np.log(self.t + 1)) if self.widens else self.v
        return optimistic_arm(np.kron(self.mixing[j], contexts), theta, self.B, width)

    def update(self, j, context, reward):
        x = np.kron(self.mixing[j], context)
        self.B, self.y, self.t = self.B + np.outer(x, x), self.y + reward * x, self.t + 1


def rival(name, graph, dim, v, lam):
    W, eye = nx.to_numpy_array(graph), np.eye(len(graph))
    mixing, precision = {
        "linucb_ind": (eye, eye),
        "linucb_sin": (np.ones((len(graph), 1)), np.eye(1)),
        "goblin": (eye, eye + np.diag(W.sum(axis=1)) - W),
        "colin": (((eye + W) / (eye + W).sum(axis=0)).T, eye),
    }[name]
    return LinUCB(mixing, lam * precision, dim, v, widens=name == "goblin")


class CLUB:
    def __init__(self, graph, dim, v, lam):
        self.graph, self.v, self.ridge, users = graph, v, lam * np.eye(dim), len(graph)
        self.S, self.y, self.T = np.zeros((users, dim, dim)), np.zeros((users, dim)), np.zeros(users)

    def choose(self, j, contexts):
        members = list(nx.node_connected_component(self.graph, j))
        gram = self.ridge + self.S[members].sum(axis=0)
        self.theta = solve(gram, self.y[members].sum(axis=0))
        return optimistic_arm(contexts, self.theta, gram, self.v * np.sqrt(np.log(self.T.sum() + 2)))

    def update(self, j, context, reward):
        self.S[j] += np.outer(context, context)
        self.y[j] += reward * context
        self.T[j] += 1
        theta = solve(self.ridge + self.S, self.y[..., None])
        F = np.sqrt((1 + np.log(1 + self.T)) / (1 + self.T))
        self.graph.remove_edges_from([(j, k) for k in self.graph[j] if norm(theta[j] - theta[k]) > F[j] + F[k]])


class SCLUB:
    def __init__(self, users, dim, v, lam):
        self.v, self.ridge, self.t = v, lam * np.eye(dim), 0
        self.S, self.y, self.T = np.zeros((users, dim, dim)), np.zeros((users, dim)), np.zeros(users)
        self.clusters, self.checked = [set(range(users))], set()

    def of(self, j):
        return next(cluster for cluster in self.clusters if j in cluster)

    def model(self, members):
        gram = self.ridge + self.S[list(members)].sum(axis=0)
        return solve(gram, self.y[list(members)].sum(axis=0)), gram

    def apart(self, one, other, share):
        def F(T):
            return np.sqrt((1 + np.log(1 + T)) / (1 + T))

        T1, T2 = self.T[list(one)], self.T[list(other)]
        far = norm(self.model(one)[0] - self.model(other)[0]) > share * (F(T1.sum()) + F(T2.sum()))
        return far or abs(T1.mean() - T2.mean()) / self.t > share * np.sqrt(2) * F(self.t)

    def choose(self, j, contexts):
        self.theta, gram = self.model(self.of(j))
        return optimistic_arm(contexts, self.theta, gram, self.v)

    def update(self, j, context, reward):
        self.t += 1
        if np.log2(self.t + 1) % 1 == 0:
            self.checked = set()
        self.S[j] += np.outer(context, context)
        self.y[j] += reward * context
        self.T[j] += 1
        if self.apart({j}, self.of(j), 1):
            self.of(j).remove(j)
            self.clusters.append({j})
        self.checked.add(j)
        while pair := self.mergeable(j):
            pair[0].update(pair[1])
            self.clusters.remove(pair[1])

    def mergeable(self, j):
        ready = sorted((c for c in self.clusters if c <= self.checked), key=lambda cluster: j not in cluster)
        return next(((a, b) for a in ready for b in ready if a is not b and not self.apart(a, b, 0.5)), None)


class Model:
    def __init__(self, dim, rows=(), rewards=()):
        self.X, self.r, self.misses = np.reshape(rows, (-1, dim)), np.array(rewards, float), []

    def __add__(self, other):
        return Model(self.X.shape[1], [*self.X, *other.X], [*self.r, *other.r])

    def q_and_rank(self):
        theta, _, rank, _ = np.linalg.lstsq(self.X, self.r, rcond=1e-10)
        return self.r @ self.X @ theta, rank


class DyClu:
    """Every pair is solved in every round."""

    def __init__(self, users, dim, v, lam):
        self.dim, self.v, self.lam, self.retired = dim, v, lam, []
        self.models, self.inherited = [Model(dim) for _ in range(users)], [[] for _ in range(users)]
        self.limits = chi2.ppf(0.99, np.arange(dim + 1))

    def alike(self, one, other):
        (q1, rank1), (q2, rank2), (q12, rank12) = (model.q_and_rank() for model in (one, other, one + other))
        df = rank1 + rank2 - rank12
        return df == 0 or (q1 + q2 - q12) / self.v**2 < self.limits[df]

    def choose(self, j, contexts):
        own, d = self.models[j], self.dim
        pool = sum([m for m in self.models if m is not own and self.alike(own, m)] + self.inherited[j], own)
        A = self.lam * np.eye(d) + pool.X.T @ pool.X
        self.theta = solve(A, pool.X.T @ pool.r)
        beta = self.v * np.sqrt(d * np.log(1 + len(pool.r) / (d * self.lam)) + 2 * np.log(10)) + np.sqrt(self.lam)
        return optimistic_arm(contexts, self.theta, A, beta)

    def update(self, j, b, reward):
        own, miss = self.models[j], False
        if own.q_and_rank()[1] == self.dim:
            S = own.X.T @ own.X
            miss = (b @ solve(S, own.X.T @ own.r) - reward) ** 2 / self.v**2 / (1 + b @ solve(S, b)) >= self.limits[1]
        own.misses = [*own.misses, miss][-20:]
        if np.mean(own.misses) > 0.1 + np.sqrt(np.log(10) / (2 * len(own.misses))):
            self.retired.append(own)
            self.models[j] = Model(self.dim)
        elif not miss:
            own.X, own.r = np.vstack([own.X, b]), np.append(own.r, reward)
            self.inherited[j] = [model for model in self.retired if self.alike(own, model)]


class Pooled:
    """SemiGraphTS+ if `centred`, else GraphTS, as docs/methods/auto.md gives them."""

    RATES = np.tile([0, 1 / 64, 1 / 16, 1 / 6, 1 / 3, 2 / 3], 2)
    USES_SCORE = np.repeat([1, 0], 6)

    def __init__(self, graph, dim, lam, centred):
        n, self.dim, self.lam, self.centred = len(graph), dim, lam, centred
        d = dim + (not centred)
        self.walk, self.prior, self.lengths = np.eye(n) - laplacian(graph), {}, []
        self.S, self.y, self.mu = np.zeros((n, d, d)), np.zeros((n, d)), np.zeros((n, d))
        self.levels, self.errors, self.t = np.zeros((n, 12)), np.zeros(12), 0

    def posterior(self, j):
        B = self.prior[j] + self.S[j]
        return solve(B, self.y[j] + self.prior[j] @ (self.walk[j] @ self.mu)), B

    def update(self, j, contexts, arm, probs, reward):
        if j not in self.prior:
            self.lengths.append(np.mean(norm(contexts, axis=1) ** 2))
            self.prior[j] = self.lam * np.diag([np.mean(self.lengths)] * self.dim + [1] * (not self.centred))
            self.mu[j] = self.posterior(j)[0]
        X = contexts[arm] - probs @ contexts if self.centred else np.append(contexts[arm], 1)
        predictions = self.levels[j] + (self.USES_SCORE * (probs @ contexts @ self.mu[j]) if self.centred else 0)
        self.t += 1
        c, w = predictions[self.errors.argmin()], 1 / (self.errors.min() + 1 / self.t)
        misses = reward - X @ self.mu[j] - predictions
        self.errors += 4 / (self.t + 3) * (misses**2 - self.errors)
        self.levels[j] += self.RATES * misses
        self.S[j] += w * np.outer(X, X)
        self.y[j] += w * X * (reward - c)
        self.mu[j] = self.posterior(j)[0]
        return c


def auto_features(contexts, arm, probs):
    """φ = [z; b̄; 1; b_a], of one round or of many."""
    total, played = contexts.sum(axis=-2) / np.sqrt(contexts.shape[-2]), contexts[..., arm, :]
    return np.concatenate([total, probs @ contexts, np.ones_like(played[..., :1]), played], axis=-1)


def auto_prior_root(lams, kappa, squares, alpha=0.0):
    """R, such that Rθ is standard normal under the prior."""
    dim, scales = len(squares), squares.sum() * (squares / squares.mean()) ** alpha
    parts = np.eye(3 * dim + 1)
    parts[dim : 2 * dim, -dim:] = -kappa * np.eye(dim)
    return np.sqrt(np.concatenate([lams[0] * scales, lams[1] * scales, [lams[2]], lams[3] * scales]))[:, None] * parts


class PerUser:
    def __init__(self, graph, dim, v, lam):
        self.B, self.y, self.v = np.array([lam * np.eye(dim)] * len(graph)), np.zeros((len(graph), dim)), v

    def mean(self, j):
        return solve(self.B[j], self.y[j])

    def width(self, j, x):
        return self.v * np.sqrt(x @ solve(self.B[j], x))


class ActionCentredTS(PerUser):
    clip = 0

    def chance(self, j, contexts, candidate):
        x = contexts[candidate] - contexts[0]
        return np.clip(ndtr(x @ self.mean(j) / self.width(j, x)), self.clip, 1 - self.clip)

    def probabilities(self, j, contexts):
        candidates = win_probabilities(contexts[1:], self.mean(j), self.v**2 * inv(self.B[j]))
        others = candidates * [self.chance(j, contexts, arm) for arm in range(1, len(contexts))]
        return np.append(1 - others.sum(), others)

    def update(self, j, contexts, candidate, played, reward):
        x, pi = contexts[candidate] - contexts[0], self.chance(j, contexts, candidate)
        self.B[j] += pi * (1 - pi) * np.outer(x, x)
        self.y[j] += (played - pi) * reward * x


class BOSE(PerUser):
    def probabilities(self, j, contexts):
        survives = [not any((k - i) @ self.mean(j) > self.width(j, k - i) for k in contexts) for i in contexts]
        return np.array(survives) / sum(survives)

    def update(self, j, contexts, arm, probs, reward):
        x = contexts[arm] - probs @ contexts
        self.B[j] += np.outer(x, x)
        self.y[j] += reward * x


def gts(graph, dim, lam):
    """G-TS's regression, whose B is the precision P."""
    eye = np.eye(len(graph))
    return LinUCB(eye, lam * (eye + nx.normalized_laplacian_matrix(graph).toarray()), dim, v=0)
