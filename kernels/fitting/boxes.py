"""Boxes: regions bounded by thresholds on a few coordinates."""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Flags, Floats, Integers

MAX_FACES = 6


class Box(NamedTuple):
    """Face f keeps the side where signs[f]·x[axes[f]] is low.

    It lies somewhere between the last point inside and the first that it alone shuts out.
    """

    axes: Integers
    signs: Floats
    inner: Floats  # for each face, the signed coordinate of that last point
    outer: Floats  # the same for that first point
    share: float  # the share of the points within the box that have the label

    def __call__(self, x: Floats) -> Floats:
        """The probability of the label at each row of x, for faces anywhere in their gaps."""
        depth = (self.outer - x[:, self.axes] * self.signs) / (self.outer - self.inner)
        return self.share * depth.clip(0, 1).prod(1)


def enclose(x: Floats, labels: Flags) -> Box:
    """A box around the labelled rows of x, with the few faces that shut out most other rows."""
    d = x.shape[1]
    signed = np.hstack([x, -x])
    inner, others = signed[labels].max(0), signed[~labels]
    outside = others > inner
    faces: list[int] = []
    left = np.ones(len(others), bool)
    while len(faces) < MAX_FACES and (counts := outside[left].sum(0)).any():
        faces.append(int(counts.argmax()))
        left &= ~outside[:, faces[-1]]
    for face in faces[:]:  # Later faces can make an earlier one needless.
        if not (outside[:, face] & (outside[:, faces].sum(1) == 1)).any():
            faces.remove(face)
    alone = outside[:, faces] & (outside[:, faces].sum(1, keepdims=True) == 1)
    outer = np.where(alone, others[:, faces], np.inf).min(0, initial=np.inf)
    chosen, share = np.array(faces, np.int64), labels.sum() / (labels.sum() + left.sum())
    return Box(chosen % d, np.where(chosen < d, 1.0, -1.0), inner[chosen], outer, float(share))


def leave_one_out(x: Floats, labels: Flags, box: Box) -> Floats:
    """Each row's probability by a box made without it. Only the rows that set a face differ."""
    held_out, depth = box(x), x[:, box.axes] * box.signs
    on_face = (depth == box.inner) | (depth == box.outer)
    for row in np.flatnonzero(on_face.any(1))[: 4 * MAX_FACES]:
        rest = np.arange(len(x)) != row
        held_out[row] = enclose(x[rest], labels[rest])(x[[row]])[0] if labels[rest].any() else 0
    return held_out


def best_step(x: Floats, basis: Floats, residuals: Floats, faces: int = 3) -> Flags:
    """Mark the rows in the box whose indicator best explains `residuals`.

    The box is found a face at a time. The residuals are what is left of an output after a fit by
    the orthonormal columns of `basis`.
    """
    inside, best = np.ones(len(x), bool), 0.0
    for _ in range(faces):
        rows, improved = np.flatnonzero(inside), None
        for column in x[rows].T:
            rising = rows[np.argsort(column)]
            for order in rising, rising[::-1]:
                # The squared length of each leading set's indicator, less its part in the basis.
                lengths = np.arange(1, len(order) + 1) - (basis[order].cumsum(0) ** 2).sum(1)
                gains = residuals[order].cumsum() ** 2 / np.maximum(lengths, 1e-3)
                if gains.max() > 1.001 * best:
                    best, improved = gains.max(), order[: gains.argmax() + 1]
        if improved is None:
            break
        inside = np.isin(np.arange(len(x)), improved)
    return inside
