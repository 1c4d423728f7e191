"""When failed runs end a campaign."""

import math

import numpy as np
from numpy.typing import NDArray

_CHANCE = 1e-4  # of blaming bad luck on the simulation


def too_many(failed: NDArray[np.bool_], limit: float) -> str | None:
    """Why the design should be given up, if so. `failed` marks its runs, pending ones too."""
    ids = np.flatnonzero(failed)
    if len(ids) == 0:
        return None
    if len(ids) == len(failed):
        return f"All {len(ids)} runs failed."
    if 0 < limit < 1:
        # Streaks go by id, not by time: failures tend to finish first.
        starts = np.flatnonzero(np.diff(ids, prepend=-2) > 1)
        lengths = np.diff(starts, append=len(ids))
        unlikely = lengths * math.log(limit) <= np.log(_CHANCE / (ids[starts] + 1.0) ** 1.5) + 1e-9
        if unlikely.any():
            return f"{lengths[unlikely][0]} runs in a row failed."
    if len(ids) > limit * len(failed) + 1e-9:
        return f"{len(ids)} of {len(failed)} runs failed, more than max_failed ({limit:g}) allows."
    return None
