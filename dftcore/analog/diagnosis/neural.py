"""A neural classifier on features extracted from the measurements."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dftcore.analog.diagnosis.dictionary import FaultDictionary, Floats
from dftcore.errors import MissingToolError

GROUP_CONFIDENCE = 0.99
MAX_FEATURES = 24


def require_scikit_learn() -> None:
    try:
        import sklearn  # noqa: F401
    except ImportError:
        hint = "Install it: pip install 'dftbench[neural]'"
        raise MissingToolError("the neural classifier needs scikit-learn", hint=hint) from None


@dataclass(frozen=True, eq=False)
class NeuralClassifier:
    dictionary: FaultDictionary
    network: Any

    def probabilities(self, readings: Floats) -> Floats:
        """For `readings[unit, measurement]`, the probability of each of the dictionary's faults."""
        result = np.zeros((len(readings), len(self.dictionary.faults)))
        result[:, self.network.classes_] = self.network.predict_proba(_deviations(self.dictionary, readings))
        return result

    def groups(self, readings: Floats) -> NDArray[np.bool_]:
        """For each unit, the fewest faults that together hold `GROUP_CONFIDENCE` of the probability."""
        chances = self.probabilities(readings)
        order = np.argsort(-chances, axis=1, kind="stable")
        ranked = np.take_along_axis(chances, order, axis=1)
        members = np.zeros(chances.shape, dtype=bool)
        np.put_along_axis(members, order, np.cumsum(ranked, axis=1) - ranked < GROUP_CONFIDENCE, axis=1)
        return members


def train_classifier(dictionary: FaultDictionary, samples: Floats, seed: int) -> NeuralClassifier:
    """Train on `samples[fault, sample, measurement]`."""
    require_scikit_learn()
    from sklearn.decomposition import PCA
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier
    from sklearn.pipeline import make_pipeline
    from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

    labels = np.repeat(np.arange(len(samples)), samples.shape[1])
    inputs = _deviations(dictionary, samples.reshape(len(labels), -1))
    network = make_pipeline(
        PCA(min(MAX_FEATURES, *inputs.shape), svd_solver="full"),
        MLPClassifier((64,), learning_rate_init=0.01, alpha=0.01, max_iter=150, random_state=seed),
    )
    # One thread: faster at this size, and the same weights on any number of cores.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning), threadpool_limits(1):
        network.fit(inputs, labels)
    return NeuralClassifier(dictionary, network)


def _deviations(dictionary: FaultDictionary, readings: Floats) -> Floats:
    """Distances from the good band's centre, compressed so that hard faults do not drown soft ones."""
    low, high = dictionary.low[dictionary.good], dictionary.high[dictionary.good]
    with np.errstate(invalid="ignore", divide="ignore"):
        scaled = np.arcsinh(2 * (2 * readings - low - high) / (high - low))
    return np.nan_to_num(scaled, nan=0, posinf=0, neginf=0).clip(-15, 15)
