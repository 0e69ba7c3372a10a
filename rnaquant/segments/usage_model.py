"""DEXSeq's test (Anders, Reyes and Huber 2012), for all features at once.

A feature has two counts in each sample: its own, and that of the rest of its gene. Both are negative
binomial with one dispersion. The log means are a level for each sample, plus the feature's log odds,
which the full model lets differ between conditions. The levels absorb depth and gene expression.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rnaquant.runtime import thread_map
from rnaquant.segments.runs import Floats, Integers

_LOG_DISPERSIONS = np.log(1e-8), np.log(10.0)
_SMALLEST_MEAN = 0.5  # in weights, so that a zero count still carries information
_LEAST_PRIOR_VARIANCE = 0.25
_OUTLIER_DEVIATIONS = 2.0
_FEWEST_FOR_TREND = 20
_ROWS_AT_ONCE = 2048
_GOLDEN = (5**0.5 - 1) / 2


class UsageFit(NamedTuple):
    dispersions: Floats
    log_odds: Floats  # features by conditions
    statistics: Floats
    pvalues: Floats


def _fit_means(counts: Floats, design: Floats, dispersions: Floats) -> tuple[Floats, Floats]:
    """The likeliest means, and log odds. `counts` is 2 by features by samples, and `design` samples by conditions."""
    own, rest = counts @ design + 0.1
    odds, alpha = np.log(own / rest), dispersions[:, None]
    levels = np.log(counts.sum(axis=0) + 1e-6) - np.logaddexp(0, odds @ design.T)
    active = np.arange(len(odds))
    for _ in range(100):
        means = np.exp([levels[active] + odds[active] @ design.T, levels[active]])
        observed, spread = counts[:, active], 1 + alpha[active] * means
        slopes, curves = (observed - means) / spread, means * (1 + alpha[active] * observed) / spread**2 + 1e-10
        # Newton's step, with the samples' levels eliminated.
        slope, curve = slopes.sum(axis=0), curves.sum(axis=0)
        step = ((slopes[0] - curves[0] * slope / curve) @ design / ((curves.prod(axis=0) / curve) @ design)).clip(-1, 1)
        level_step = ((slope - curves[0] * (step @ design.T)) / curve).clip(-1, 1)
        odds[active] += step
        levels[active] += level_step
        gain = np.abs(level_step * slope).sum(axis=1) + np.abs(step * (slopes[0] @ design)).sum(axis=1)
        if not len(active := active[gain > 1e-7]):
            break
    return np.exp([levels + odds @ design.T, levels]), odds


def _kernel(counts: Floats, means: Floats, dispersions: Floats) -> Floats:
    """The part of the log likelihood that depends on the means."""
    from scipy.special import xlogy

    alpha = dispersions[:, None]
    return (xlogy(counts, alpha * means) - (counts + 1 / alpha) * np.log1p(alpha * means)).sum(axis=(0, 2))


def _adjusted_likelihood(counts: Floats, means: Floats, design: Floats, log_dispersions: Floats) -> Floats:
    """With Cox and Reid's allowance for the fitted means."""
    from scipy.special import gammaln

    dispersions = np.exp(log_dispersions)
    sizes = 1 / dispersions[:, None]
    weights = 1 / (1 / means + dispersions[:, None])
    total = weights.sum(axis=0)
    information = np.log(total).sum(axis=1) + np.log((weights.prod(axis=0) / total) @ design).sum(axis=1)
    rising = (gammaln(counts + sizes) - gammaln(sizes)).sum(axis=(0, 2))
    return rising + _kernel(counts, means, dispersions) - information / 2


def _maximize(score: Callable[[Floats], Floats], size: int) -> Floats:
    """The best log dispersion of each feature: on a grid, then by golden sections."""
    grid = np.linspace(*_LOG_DISPERSIONS, 11)
    best = np.argmax([score(np.full(size, value)) for value in grid], axis=0)
    low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, len(grid) - 1)]
    inner = low + _GOLDEN * (high - low)
    value = score(inner)
    for _ in range(13):
        probe = low + high - inner
        probed = score(probe)
        better = probed > value
        inner, loser, value = np.where(better, probe, inner), np.where(better, inner, probe), np.maximum(value, probed)
        low, high = np.where(loser < inner, loser, low), np.where(loser < inner, high, loser)
    return inner


def _own_dispersions(counts: Floats, design: Floats) -> Floats:
    logs = np.full(counts.shape[1], np.log(0.05))
    for _ in range(2):
        means = np.maximum(_fit_means(counts, design, np.exp(logs))[0], _SMALLEST_MEAN)
        logs = _maximize(partial(_adjusted_likelihood, counts, means, design), len(logs))
    return logs


def _trend(means: Floats, dispersions: Floats) -> Floats:
    """a + b / mean, by gamma regression without the outliers."""
    from scipy.optimize import nnls

    terms, usable = np.stack([np.ones(len(means)), 1 / means], axis=1), dispersions > 1e-6
    if usable.sum() < _FEWEST_FOR_TREND:
        return np.full(len(means), max(0.01, float(dispersions.mean())))
    fitted = terms @ [0.1, 1.0]
    for _ in range(50):
        kept = usable & (dispersions > 1e-4 * fitted) & (dispersions < 15 * fitted)
        kept = kept if kept.any() else usable
        before, fitted = fitted, terms @ nnls(terms[kept] / fitted[kept, None], dispersions[kept] / fitted[kept])[0]
        if np.allclose(before, fitted, rtol=1e-4, atol=0):
            break
    return fitted


def _prior_variance(spread: float, freedom: int) -> float:
    """What is left of the spread of log dispersions about the trend, once sampling is allowed for."""
    from scipy.special import polygamma
    from scipy.stats import chi2, median_abs_deviation, norm

    if freedom > 3:
        return max(spread**2 - float(polygamma(1, freedom / 2)), _LEAST_PRIOR_VARIANCE)
    # The sampling error is now too skewed for its variance to be taken off a robust spread.
    shares, variances = (np.arange(100) + 0.5) / 100, np.linspace(_LEAST_PRIOR_VARIANCE, 8, 64)
    errors, normal = np.log(chi2.ppf(shares, freedom))[:, None], norm.ppf(shares)
    spreads = [median_abs_deviation(errors + normal * v**0.5, axis=None, scale="normal") for v in variances]
    return float(np.interp(spread, spreads, variances))


def size_factors(counts: Floats) -> Floats:
    """By the median of ratios, for features by samples."""
    logs = np.log(counts[(counts > 0).all(axis=1)])
    return np.exp(np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)) if len(logs) else np.ones(counts.shape[1])


def likelihood_ratio(counts: Floats, design: Floats, dispersions: Floats) -> tuple[Floats, Floats]:
    """The log odds in each condition, and twice the log likelihood that is gained by letting them differ."""
    full, odds = _fit_means(counts, design, dispersions)
    reduced, _ = _fit_means(counts, np.ones((len(design), 1)), dispersions)
    return odds, np.maximum(0, 2 * (_kernel(counts, full, dispersions) - _kernel(counts, reduced, dispersions)))


def fit_usage(own: Floats, rest: Floats, conditions: Integers, means: Floats, threads: int) -> UsageFit:
    """`own` and `rest` are features by samples. `means` orders the features for the trend of dispersion."""
    from scipy.stats import chi2, median_abs_deviation

    counts, design = np.stack([own, rest]), np.eye(conditions.max() + 1)[conditions]
    if not len(own):
        return UsageFit(np.empty(0), np.empty((0, design.shape[1])), np.empty(0), np.empty(0))
    parts = [slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(own), _ROWS_AT_ONCE)]
    logs = np.concatenate(thread_map(lambda part: _own_dispersions(counts[:, part], design), parts, threads))
    trend = np.log(_trend(means, np.exp(logs)))
    residuals = (logs - trend)[logs > np.log(1e-6)]
    spread = float(median_abs_deviation(residuals, scale="normal")) if len(residuals) else 0.0
    variance = _prior_variance(spread, design.shape[0] - design.shape[1])

    def test(part: slice) -> tuple[Floats, Floats, Floats]:
        observed = counts[:, part]
        fitted = np.maximum(_fit_means(observed, design, np.exp(logs[part]))[0], _SMALLEST_MEAN)
        shrunk = _maximize(
            lambda x: _adjusted_likelihood(observed, fitted, design, x) - (x - trend[part]) ** 2 / (2 * variance),
            observed.shape[1],
        )
        dispersions = np.exp(np.where(logs[part] > trend[part] + _OUTLIER_DEVIATIONS * spread, logs[part], shrunk))
        return dispersions, *likelihood_ratio(observed, design, dispersions)

    dispersions, odds, statistics = map(np.concatenate, zip(*thread_map(test, parts, threads), strict=True))
    return UsageFit(dispersions, odds, statistics, chi2.sf(statistics, design.shape[1] - 1))


def gene_qvalues(pvalues: Floats, genes: Integers, size: int) -> Floats:
    """The false discovery rate among genes, if each is called by its smallest p-value. NaN for one without tests."""
    tests, smallest, qvalues = np.bincount(genes, minlength=size), np.ones(size), np.full(size, np.nan)
    np.minimum.at(smallest, genes, pvalues)
    order = np.flatnonzero(tests)[np.argsort(smallest[tests > 0], kind="stable")]
    log_kept, expected = np.log1p(-np.minimum(smallest[order], 1 - 1e-16)), np.zeros(len(order))
    for count, how_many in zip(*np.unique(tests[order], return_counts=True), strict=True):
        expected -= how_many * np.expm1(count * log_kept)
    qvalues[order] = np.minimum.accumulate((expected / np.arange(1, len(order) + 1))[::-1])[::-1]
    return np.minimum(qvalues, 1)
