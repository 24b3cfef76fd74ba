"""Reports drawn from a known covariance."""

import numpy as np
import reference
from samples import cartesian

FIELD = cartesian(y=np.arange(0, 400, 5), x=np.arange(0, 400, 5))


def twin(count, seed, covariance, error):
    """Reports on nodes, drawn from a covariance given as a function of their table."""
    points = FIELD.to_dataframe().reset_index().sample(count, random_state=seed)
    random = np.random.default_rng(seed)
    points["elevation"] = random.uniform(0, 1500, count)
    S = covariance(*(points[c].values[:, None] - points[c].values for c in ("x", "y", "elevation")))
    S += error**2 * np.eye(count)
    return points.assign(t=np.linalg.cholesky(S) @ random.normal(size=count)), S


def soar(dx, dy, dz):
    return 4 * reference.soar(np.hypot(dx, dy), 20)
