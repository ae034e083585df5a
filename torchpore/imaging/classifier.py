"""A small classifier of pixels: a linear part and one hidden layer, which correct scores that may be given."""

import numpy as np
from scipy import optimize, special

Weights = dict[str, np.ndarray]
_HIDDEN = 8
_DECAYS = (20, 3, 0.5)
"""How firmly the weights are held to zero. The first is for a classifier that corrects given scores."""
_MOST_EVIDENCE = 600
"""Neighbouring pixels of a stroke say the same thing, so all the marks together count as this many at most."""


def scores(weights: Weights, features: np.ndarray) -> np.ndarray:
    """The logits, shaped (..., classes), of features shaped (..., n)."""
    inputs = (features - weights["mean"]) / weights["scale"]
    hidden = np.tanh(inputs @ weights["inner"] + weights["shift"])
    return inputs @ weights["direct"] + hidden @ weights["outer"] + weights["bias"]


def train(
    marked: tuple[np.ndarray, np.ndarray], classes: np.ndarray, picture: tuple[np.ndarray, np.ndarray]
) -> Weights:
    """Fit to the (features, prior logits) of marked pixels, given those of a sample of the whole picture.

    The firmest fit that does about as well as any on marks left out of it is kept. People mark each class about
    equally, whatever its area, so the marks are weighted by the classes' shares of the picture, which a first fit
    estimates.
    """
    features, prior = picture
    weights = {"mean": features.mean(0), "scale": features.std(0) + 1e-6 * np.abs(features).max(0) + np.float32(1e-30)}
    inputs = ((marked[0] - weights["mean"]) / weights["scale"]).astype(float)
    counts = np.bincount(classes)
    evidence = min(len(classes), _MOST_EVIDENCE) / counts[classes]
    even = evidence / len(counts)

    def missed(decay: float) -> float:
        """The mean over classes of the share of marks that a fit to the other half of them gets wrong."""
        wrong = np.zeros(len(classes), bool)
        for half in (odd := np.arange(len(classes)) % 2 == 1, ~odd):
            fitted = weights | _fit(inputs[~half], marked[1][~half], classes[~half], 2 * even[~half], decay)
            wrong[half] = (marked[1][half] + scores(fitted, marked[0][half])).argmax(-1) != classes[half]
        return float(np.average(wrong, weights=even))

    errors = {decay: missed(decay) for decay in (_DECAYS if prior.any() else _DECAYS[1:])}
    decay = max(decay for decay, error in errors.items() if error <= min(errors.values()) + 0.03)
    shares = counts / counts.sum()
    for _ in range(2):
        weights |= _fit(inputs, marked[1], classes, shares[classes] * evidence, decay)
        shares = special.softmax(prior + scores(weights, features), -1).mean(0).clip(0.1)
    return weights


def _fit(
    inputs: np.ndarray, prior: np.ndarray, classes: np.ndarray, importance: np.ndarray, firmness: float
) -> Weights:
    width, count = inputs.shape[1], prior.shape[1]
    shapes = {"direct": (width, count), "inner": (width, _HIDDEN), "outer": (_HIDDEN, count)}
    shapes |= {"shift": (1, _HIDDEN), "bias": (1, count)}
    ends = np.cumsum([rows * columns for rows, columns in shapes.values()])
    decay = np.where(np.arange(ends[-1]) < ends[2], firmness, 0.1 * firmness)
    truth = np.eye(count)[classes]

    def unpacked(flat: np.ndarray) -> Weights:
        return {name: part.reshape(shapes[name]) for name, part in zip(shapes, np.split(flat, ends[:-1]), strict=True)}

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        direct, inner, outer, shift, bias = unpacked(flat).values()
        hidden = np.tanh(inputs @ inner + shift)
        chances = special.log_softmax(prior + inputs @ direct + hidden @ outer + bias, -1)
        error = (np.exp(chances) - truth) * importance[:, None]
        back = error @ outer.T * (1 - hidden**2)
        slopes = inputs.T @ error, inputs.T @ back, hidden.T @ error, back.sum(0), error.sum(0)
        value = decay @ flat**2 / 2 - importance @ (chances * truth).sum(1)
        return value, decay * flat + np.concatenate([slope.ravel() for slope in slopes])

    start = np.random.default_rng(0).normal(0, 0.3, ends[-1])
    best = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 150}).x
    return unpacked(best.astype(np.float32))
