"""Kernels simulate one trial. Importing this registry compiles nothing and loads no numba."""

from typing import Any

from vaxcube.kernels.cohort.declaration import COHORT
from vaxcube.kernels.couples.declaration import COUPLES
from vaxcube.kernels.epidemic.declaration import EPIDEMIC
from vaxcube.kernels.model import Model
from vaxcube.kernels.network.declaration import NETWORK

_ALL: tuple[Model[Any], ...] = (EPIDEMIC, COHORT, COUPLES, NETWORK)
MODELS: dict[str, Model[Any]] = {model.name: model for model in _ALL}
