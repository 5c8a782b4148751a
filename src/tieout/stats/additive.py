"""Weighted regression with shrunken class effects, for classes too many or too thin for dummies."""

from dataclasses import dataclass

import numpy as np

from tieout.stats.kernels import rowwise


@dataclass(frozen=True)
class Additive:
    """A fitted regression with class effects."""

    slopes: np.ndarray  # the constant first
    effects: tuple[np.ndarray, ...]
    sigma: float

    def predict(self, features: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Return the fitted value of each record."""
        linear = self.slopes[0] + rowwise(features, self.slopes[1:])
        return np.asarray(
            linear + sum(e[codes] for e, codes in zip(self.effects, factors.T, strict=True))
        )


def fit_additive(
    features: np.ndarray, factors: np.ndarray, classes: list[int], y: np.ndarray, weight: np.ndarray
) -> Additive:
    """Fit the slopes and the class effects in turn."""
    weight = weight / weight.mean()
    centre = weight @ features / len(y)
    varies = np.ptp(features, axis=0) > 0
    design = (features - centre) * varies
    norm = np.where(varies, np.sqrt(weight @ design**2), 1.0)
    # A trace of ridge settles collinear predictors.
    solver = (
        np.linalg.solve(
            (design.T * weight) @ design / np.outer(norm, norm) + 1e-8 * np.eye(len(norm)),
            design.T * weight / norm[:, None],
        )
        / norm[:, None]
    )
    effects, offset = [np.zeros(n + 1) for n in classes], np.zeros(len(y))
    for last in (False, False, False, True) if classes else (True,):
        level = np.average(y - offset, weights=weight)
        slopes = solver @ (y - offset - level)
        residual = y - offset - level - design @ slopes
        variance = weight @ residual**2 / max(len(y) - len(slopes) - 1, 1) + 1e-300
        for effect, codes in zip(effects, factors.T, strict=True) if not last else ():
            codes = codes % len(effect)
            size = np.bincount(codes, weight, len(effect)) + 1e-12
            means = np.bincount(codes, weight * residual, len(effect)) / size + effect
            noise = variance * np.bincount(codes, weight**2, len(effect)) / size**2
            noise += 1e300 * (size < 1e-9)  # an empty class gets no effect
            between = max(
                (size @ means**2 - size[size > 1e-9] @ noise[size > 1e-9]) / size.sum(), 0
            )
            kept = between / (between + noise)
            change = (kept * means - effect)[codes]
            effect[:], offset, residual = kept * means, offset + change, residual - change
    coefficients = np.r_[level - centre @ slopes, slopes]
    return Additive(coefficients, tuple(effects), float(np.sqrt(variance)))
