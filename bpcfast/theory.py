"""The formulas of Tutt and Voloshynovskiy, as pure functions that broadcast.

A pattern occurs L times (`length`) and flips D times. Each occurrence flips with probability P
(`p`) in an original and Q (`q`) in a fake. The Hamming test accepts when D <= gamma L. Logarithms
are natural. All of it assumes independent flips, so it predicts error rates and guarantees none.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bpcfast.errors import BpcfastError
from bpcfast.public import public

__all__ = [
    "average_error",
    "cross_entropy",
    "false_accept_probability",
    "gamma_crit",
    "gamma_for_level",
    "gamma_from_log_rho",
    "kl_divergence",
    "log_likelihood_ratio",
    "log_rho_from_gamma",
    "minimal_error",
    "miss_probability",
    "posterior_log_likelihood",
    "shots_needed",
    "symbols_needed",
]

_TINY = 1e-200  # tails below this are summed in log space


def _probability(value: ArrayLike | None) -> np.ndarray:
    if value is None:
        raise BpcfastError("a probability is None; a model has no q unless it was given fakes")
    array = np.asarray(value, np.float64)
    if np.any((array < 0) | (array > 1)):
        raise BpcfastError("a probability must lie between 0 and 1")
    return array


def _length(value: ArrayLike) -> np.ndarray:
    array = np.asarray(value, np.float64)
    if np.any((array < 0) | (array != np.floor(array))):
        raise BpcfastError("a length must be a whole number, 0 or more")
    return array


def _most_flips(length: ArrayLike, gamma: ArrayLike) -> np.ndarray:
    # The nudge makes gamma = 0.29 at L = 100 mean 29 flips, although 0.29 * 100 < 29 in floats.
    return np.floor(np.asarray(gamma, np.float64) * _length(length) * (1 + 1e-15))


def _log_far_tail(first: np.ndarray, n: np.ndarray, p: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """log P(D >= first), far above the mean, where the terms fall quickly. `rest` is 1 - p."""
    total, term, flips = np.ones_like(p), np.ones_like(p), first[:, None] + np.arange(64)
    while np.any(term > 1e-17):
        ratios = np.maximum(n[:, None] - flips, 0) / (flips + 1) * (p / rest)[:, None]
        terms = term[:, None] * np.cumprod(ratios, axis=1)
        total, term, flips = total + terms.sum(axis=1), terms[:, -1], flips + 64
    choose = -np.log1p(n) - special.betaln(first + 1, n - first + 1)
    return choose + special.xlogy(first, p) + special.xlogy(n - first, rest) + np.log(total)


def _tail(p: ArrayLike, length: ArrayLike, most: ArrayLike, above: bool, log: bool) -> np.ndarray:
    """P(D > most) or P(D <= most) for a binomial D."""
    p, n, k = np.broadcast_arrays(_probability(p), _length(length), most)
    inner = (k >= 0) & (k < n)
    a, b = np.where(inner, k + 1, 1), np.where(inner, n - k, 1)
    upper = np.where(inner, special.betainc(a, b, p), k < 0)
    lower = np.where(inner, special.betaincc(a, b, p), k >= 0)
    tail, other = (upper, lower) if above else (lower, upper)
    tail = np.where(np.isnan(k), np.nan, tail)
    with np.errstate(divide="ignore"):
        logarithm = np.where(tail > 0.5, np.log1p(-other), np.log(tail))
    far = inner & (tail < _TINY) & (p > 0) & (p < 1)
    first, hit, rest = (a, p, 1 - p) if above else (b, 1 - p, p)
    logarithm[far] = _log_far_tail(first[far], n[far], hit[far], rest[far])
    return (logarithm if log else np.where(far, np.exp(logarithm), tail))[()]


@public
def miss_probability(
    p: ArrayLike, length: ArrayLike, gamma: ArrayLike, log: bool = False
) -> np.ndarray:
    """P(D > gamma L) for an original: it is rejected. It is 0 at L = 0.

    Parameters
    ----------
    p : array_like
        The flip probability in an original.
    length : array_like
        How often the pattern occurs.
    gamma : array_like
        The highest flip rate that is accepted.
    log : bool
        Give the logarithm, which stays accurate far below 1e-308.

    Returns
    -------
    ndarray
        A probability.

    Examples
    --------
    >>> round(float(miss_probability(0.5, 2, 0.5)), 4)
    0.25
    """
    return _tail(p, length, _most_flips(length, gamma), True, log)


@public
def false_accept_probability(
    q: ArrayLike, length: ArrayLike, gamma: ArrayLike, log: bool = False
) -> np.ndarray:
    """P(D <= gamma L) for a fake: it is accepted. It is 1 at L = 0.

    Parameters
    ----------
    q : array_like
        The flip probability in a fake.
    length : array_like
        How often the pattern occurs.
    gamma : array_like
        The highest flip rate that is accepted.
    log : bool
        Give the logarithm, which stays accurate far below 1e-308.

    Returns
    -------
    ndarray
        A probability.

    Examples
    --------
    >>> round(float(false_accept_probability(0.5, 2, 0.5)), 4)
    0.75
    """
    return _tail(q, length, _most_flips(length, gamma), False, log)


def _average(
    p: ArrayLike, q: ArrayLike, length: ArrayLike, most: np.ndarray, log: bool
) -> np.ndarray:
    miss, accept = _tail(p, length, most, True, log), _tail(q, length, most, False, log)
    return np.logaddexp(miss, accept) - np.log(2) if log else (miss + accept) / 2


def _ordered(p: ArrayLike, q: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    p, q = _probability(p), _probability(q)
    return np.minimum(p, q), np.maximum(p, q)


@public
def average_error(
    p: ArrayLike, q: ArrayLike, length: ArrayLike, gamma: ArrayLike, log: bool = False
) -> np.ndarray:
    """The mean of both errors. Where P > Q the test turns, and accepts when D > gamma L.

    Parameters
    ----------
    p : array_like
        The flip probability in an original.
    q : array_like
        The flip probability in a fake.
    length : array_like
        How often the pattern occurs.
    gamma : array_like
        The highest flip rate that is accepted.
    log : bool
        Give the logarithm, which stays accurate far below 1e-308.

    Returns
    -------
    ndarray
        A probability.

    Examples
    --------
    >>> round(float(average_error(0.01, 0.1, 100, 0.04)), 4)
    0.0136
    """
    return _average(*_ordered(p, q), length, _most_flips(length, gamma), log)


@public
def minimal_error(p: ArrayLike, q: ArrayLike, length: ArrayLike, log: bool = False) -> np.ndarray:
    """The least average error of any threshold. It is 1/2 where P = Q or L = 0.

    Parameters
    ----------
    p : array_like
        The flip probability in an original.
    q : array_like
        The flip probability in a fake.
    length : array_like
        How often the pattern occurs.
    log : bool
        Give the logarithm, which stays accurate far below 1e-308.

    Returns
    -------
    ndarray
        A probability.

    Examples
    --------
    >>> round(float(minimal_error(0.01, 0.1, 100)), 4)
    0.0131
    """
    most = np.minimum(_most_flips(length, gamma_crit(p, q)), _length(length) - 1)
    return _average(*_ordered(p, q), length, most, log)


@public
def gamma_crit(p: ArrayLike, q: ArrayLike) -> np.ndarray:
    """The flip rate at which an original and a fake are equally likely (rho = 1).

    It is symmetric in P and Q. The edges take their limits: P where P = Q, 0 where one of them is
    0, 1 where one is 1, and 1/2 where one is 0 and the other 1.

    Parameters
    ----------
    p : array_like
        The flip probability in an original.
    q : array_like
        The flip probability in a fake.

    Returns
    -------
    ndarray
        A flip rate.

    Examples
    --------
    >>> round(float(gamma_crit(0.1, 0.9)), 4)
    0.5
    """
    low, high = _ordered(p, q)
    with np.errstate(all="ignore"):
        flipped = np.where(high < 2 * low, np.log1p((high - low) / low), np.log(high) - np.log(low))
        kept = np.log1p((high - low) / (1 - high))
        inner = kept / (flipped + kept)
    edges = [low == high, (low == 0) & (high == 1), low == 0, high == 1]
    return np.select(edges, [low, 0.5, 0.0, 1.0], inner)[()]


@public
def cross_entropy(rate: ArrayLike, p: ArrayLike) -> np.ndarray:
    """H(rate; P), with 0 log 0 = 0; infinite where P rules the rate out.

    Parameters
    ----------
    rate : array_like
        An observed flip rate.
    p : array_like
        The flip probability in an original.

    Returns
    -------
    ndarray
        In nats.

    Examples
    --------
    >>> round(float(cross_entropy(0.5, 0.5)), 4)
    0.6931
    """
    rate, p = _probability(rate), _probability(p)
    return -special.xlogy(rate, p) - special.xlog1py(1 - rate, -p)


@public
def kl_divergence(rate: ArrayLike, p: ArrayLike) -> np.ndarray:
    """KL(rate || P), with 0 log 0 = 0; infinite where P rules the rate out.

    Parameters
    ----------
    rate : array_like
        An observed flip rate.
    p : array_like
        The flip probability in an original.

    Returns
    -------
    ndarray
        In nats.

    Examples
    --------
    >>> round(float(kl_divergence(0.1, 0.01)), 4)
    0.1445
    """
    rate, p = _probability(rate), _probability(p)
    with np.errstate(all="ignore"):
        near = np.abs(rate - p) < np.minimum(p, 1 - p) / 2
        close = rate * np.log1p((rate - p) / p) + (1 - rate) * np.log1p((p - rate) / (1 - p))
    return np.where(near, close, special.rel_entr(rate, p) + special.rel_entr(1 - rate, 1 - p))[()]


def _log_likelihood(flips: ArrayLike, length: ArrayLike, p: ArrayLike) -> np.ndarray:
    flips, p = _length(flips), _probability(p)
    return special.xlogy(flips, p) + special.xlog1py(_length(_length(length) - flips), -p)


@public
def posterior_log_likelihood(flips: ArrayLike, length: ArrayLike, p: ArrayLike) -> np.ndarray:
    """-sum L H(D / L; P) over the last axis, the patterns. A pattern with L = 0 adds nothing.

    Parameters
    ----------
    flips : array_like
        How often it flipped.
    length : array_like
        How often the pattern occurs.
    p : array_like
        The flip probability in an original.

    Returns
    -------
    ndarray
        Without the last axis.

    Examples
    --------
    >>> round(float(posterior_log_likelihood([1, 0], [2, 2], [0.5, 0.5])), 4)
    -2.7726
    """
    return np.atleast_1d(_log_likelihood(flips, length, p)).sum(axis=-1)


@public
def log_likelihood_ratio(
    flips: ArrayLike, length: ArrayLike, p: ArrayLike, q: ArrayLike
) -> np.ndarray:
    """The log of the Neyman-Pearson ratio, original over fake; accept when it is >= log rho.

    It is 0 where P = Q or L = 0, and where both rule the flips out.

    Parameters
    ----------
    flips : array_like
        How often it flipped.
    length : array_like
        How often the pattern occurs.
    p : array_like
        The flip probability in an original.
    q : array_like
        The flip probability in a fake.

    Returns
    -------
    ndarray
        Positive where an original is the likelier.

    Examples
    --------
    >>> round(float(log_likelihood_ratio(0, 100, 0.01, 0.1)), 4)
    9.531
    """
    original, fake = _log_likelihood(flips, length, p), _log_likelihood(flips, length, q)
    with np.errstate(invalid="ignore"):
        return np.where(original == fake, 0.0, original - fake)[()]


@public
def log_rho_from_gamma(
    p: ArrayLike, q: ArrayLike, length: ArrayLike, gamma: ArrayLike
) -> np.ndarray:
    """The ratio test's threshold that equals gamma: L (KL(gamma || Q) - KL(gamma || P)).

    Parameters
    ----------
    p : array_like
        The flip probability in an original.
    q : array_like
        The flip probability in a fake.
    length : array_like
        How often the pattern occurs.
    gamma : array_like
        The highest flip rate that is accepted.

    Returns
    -------
    ndarray
        The logarithm of rho.

    Examples
    --------
    >>> round(float(log_rho_from_gamma(0.01, 0.1, 100, 0.02)), 4)
    4.7352
    """
    fake, original, n = cross_entropy(gamma, q), cross_entropy(gamma, p), _length(length)
    with np.errstate(invalid="ignore"):
        return np.where((fake == original) | (n == 0), 0.0, n * (fake - original))[()]


@public
def gamma_from_log_rho(
    p: ArrayLike, q: ArrayLike, length: ArrayLike, log_rho: ArrayLike
) -> np.ndarray:
    """The inverse link. Where rho has no say (P = Q, L = 0, a 0 or a 1) it is `gamma_crit`.

    Parameters
    ----------
    p : array_like
        The flip probability in an original.
    q : array_like
        The flip probability in a fake.
    length : array_like
        How often the pattern occurs.
    log_rho : array_like
        The ratio test's threshold.

    Returns
    -------
    ndarray
        A flip rate.

    Examples
    --------
    >>> round(float(gamma_from_log_rho(0.1, 0.9, 100, 0.0)), 4)
    0.5
    """
    with np.errstate(all="ignore"):
        slope = _length(length) * (special.logit(q) - special.logit(p))
        shift = np.asarray(log_rho, np.float64) / slope
    return (gamma_crit(p, q) - np.where(np.isfinite(slope) & (slope != 0), shift, 0))[()]


@public
def gamma_for_level(q: ArrayLike, length: ArrayLike, level: ArrayLike) -> np.ndarray:
    """The largest gamma = k / L whose false-acceptance probability is at most `level`.

    It is `-inf`, accept nothing, where even D = 0 is too likely for a fake, as at L = 0.

    Parameters
    ----------
    q : array_like
        The flip probability in a fake.
    length : array_like
        How often the pattern occurs.
    level : array_like
        The highest false-acceptance probability allowed.

    Returns
    -------
    ndarray
        A flip rate.

    Examples
    --------
    >>> round(float(gamma_for_level(0.1, 100, 0.01)), 4)
    0.03
    """
    q, n, level = np.broadcast_arrays(_probability(q), _length(length), _probability(level))
    with np.errstate(divide="ignore"):
        limit = np.log(level) * (1 - 1e-13)
    low, high = np.full(n.shape, -1.0), n + 1
    while np.any(high - low > 1):
        middle = np.floor((low + high) / 2)
        holds = _tail(q, n, middle, False, True) <= limit
        low, high = np.where(holds, middle, low), np.where(holds, high, middle)
    return np.where(low < 0, -np.inf, low / np.maximum(n, 1))[()]


@public
def symbols_needed(
    p: ArrayLike, q: ArrayLike, error: ArrayLike, dispersion: ArrayLike = 1.0
) -> np.ndarray:
    """Inner symbols for the likelihood ratio over two codebooks to reach an average error.

    The last axis of `p` and `q` holds patterns that occur equally often. This is the Chernoff
    bound, which is safe under the binomial model. `dispersion`, the measured variance over the
    binomial one, multiplies the answer. It is infinite where the codebooks are equal.

    Parameters
    ----------
    p : array_like
        The flip probability in an original.
    q : array_like
        The flip probability in a fake.
    error : array_like
        The average error to reach.
    dispersion : array_like
        The measured variance over the binomial one.

    Returns
    -------
    ndarray
        Whole numbers, as floats.

    Examples
    --------
    >>> round(float(symbols_needed([0.01], [0.03], 1e-6)), 4)
    4762.0
    """
    if not np.all((np.asarray(error) > 0) & (np.asarray(error) < 0.5)):
        raise BpcfastError("the target error must lie between 0 and 0.5")
    if not np.all(np.asarray(dispersion) > 0):
        raise BpcfastError("the dispersion must be positive")
    p, q = (np.atleast_1d(_probability(codebook))[..., None] for codebook in (p, q))
    tilt = np.linspace(0, 1, 201)[1:-1]
    overlap = p**tilt * q ** (1 - tilt) + (1 - p) ** tilt * (1 - q) ** (1 - tilt)
    with np.errstate(divide="ignore"):
        information = np.abs(np.where(p == q, 0, np.log(overlap)).mean(axis=-2)).max(axis=-1)
        symbols = -np.log(2 * np.asarray(error)) / information * np.asarray(dispersion)
    return np.maximum(np.ceil(symbols), 1)


@public
def shots_needed(
    p: ArrayLike, q: ArrayLike, error: ArrayLike, symbols: ArrayLike, dispersion: ArrayLike = 1.0
) -> np.ndarray:
    """Shots of a pattern with `symbols` inner symbols that reach the same error.

    It takes shots to be independent. Shots of one print share its grain, so this is a least number.

    Parameters
    ----------
    p : array_like
        The flip probability in an original.
    q : array_like
        The flip probability in a fake.
    error : array_like
        The average error to reach.
    symbols : array_like
        The inner symbols of one shot.
    dispersion : array_like
        The measured variance over the binomial one.

    Returns
    -------
    ndarray
        Whole numbers, as floats.

    Examples
    --------
    >>> round(float(shots_needed([0.01], [0.03], 1e-6, 500)), 4)
    10.0
    """
    return np.ceil(symbols_needed(p, q, error, dispersion) / _length(symbols))
