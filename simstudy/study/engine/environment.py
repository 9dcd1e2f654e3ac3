"""The software that a process simulates with."""

import contextlib
import importlib.metadata
import platform
from dataclasses import dataclass
from functools import cache

import numpy as np

from simstudy.smoothing.versions import VERSIONS
from simstudy.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "scikit-learn", "joblib", "hydra-core", "matplotlib", "pyarrow")


@dataclass(frozen=True)
class Environment:
    versions: dict[str, str]
    algorithms: dict[str, int]
    stream: list[float]

    @classmethod
    def here(cls) -> "Environment":
        return cls(dict(_versions()), dict(VERSIONS), random_stream())

    def conflict(self, other: "Environment") -> str | None:
        """Return the reason why the other environment's results must not be added to ours, if there is one."""
        if self.algorithms != other.algorithms:
            return f"its simstudy {other.versions['simstudy']} has other algorithms"
        if not np.allclose(self.stream, other.stream, rtol=1e-9):
            return f"its numpy {other.versions['numpy']} draws other random numbers"
        return None


def random_stream() -> list[float]:
    """Return a weighted sum of draws of each kind. A seed need not give the same draws in every version of numpy."""
    random = np.random.default_rng([1, 2, 3])
    laws = {
        "random": (),
        "normal": (),
        "exponential": (),
        "integers": (0, 1000),
        "choice": (1000,),
        "binomial": (100, 0.4),
        "poisson": (20,),
        "gamma": (2.5,),
        "beta": (0.5, 3),
        "standard_t": (5,),
        "weibull": (1.5,),
    }
    draws = [getattr(random, law)(*parameters, size=50) for law, parameters in laws.items()]
    return [float(np.arange(50) @ values) for values in (*draws, random.permutation(50))]


def describe_draws(draws: list[float]) -> str:
    """Return some random draws as a text that changes if the random numbers do."""
    return " ".join(f"{draw:.8g}" for draw in draws)


@cache
def _versions() -> dict[str, str]:
    versions = {"simstudy": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
