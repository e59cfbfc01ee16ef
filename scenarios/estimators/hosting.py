"""A user's estimator in a process of its own, where it gets a record and never the truth."""

import hashlib
import importlib
import importlib.util
import inspect
import math
import random
import sys
import time
import traceback
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from ftms.errors import InputError, suggest
from ftms.peaks import Estimator, PeakList
from ftms.transient import Transient
from scenarios.estimators.checking import EstimatorError, checked_peaks
from scenarios.workers import Worker, WorkerLostError

Estimators = Iterable[str | Estimator] | Mapping[str, str | Estimator]
"""Each is a function, `module:function` or `file.py:function`. A mapping gives them names."""

OURS = "ours"
DEFAULT_TIMEOUT_S = 60.0
_LEAST_IMPORT_TIMEOUT_S = 30.0
_LONGEST_MESSAGE = 500

_loaded: list[Estimator] = []
"""In a hosting process, its one estimator."""


@dataclass(frozen=True)
class EstimatorSource:
    """All that another process needs to run an estimator. `target` is its address from `folder`, or its pickle."""

    name: str
    target: str | bytes
    folder: Path
    timeout_s: float


def estimator_sources(estimators: Estimators, timeout_s: float) -> list[EstimatorSource]:
    if not 0 < timeout_s < math.inf:
        raise InputError(f"The estimators' timeout must be a positive number of seconds, but is {timeout_s}.")
    listed = [estimators] if isinstance(estimators, str) else estimators
    pairs = list(listed.items()) if isinstance(listed, Mapping) else [(_name(each), each) for each in listed]
    names = [OURS, *(name for name, _ in pairs)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two estimators are called {repeated[0]!r}. Give each once, under a name of its own.")
    return [
        EstimatorSource(name, each if isinstance(each, str) else cloudpickle.dumps(each), Path.cwd(), timeout_s)
        for name, each in pairs
    ]


class HostedEstimator:
    """Its process lasts from record to record, and is replaced after a crash or a hang."""

    def __init__(self, source: EstimatorSource) -> None:
        self.source, self._worker = source, Worker()

    def load(self) -> str:
        """A checksum of the estimator's source file. Raises `InputError` if there is no such estimator."""
        timeout_s = max(self.source.timeout_s, _LEAST_IMPORT_TIMEOUT_S)
        try:
            return self._worker.call(_load, self.source, timeout_s=timeout_s)
        except TimeoutError:
            cause = f"took more than {timeout_s:g} s to import. Move its work into the function."
        except (EstimatorError, WorkerLostError) as error:
            cause = str(error)
        self.close()
        raise InputError(f"The estimator {self.source.name} {cause}")

    def estimate(self, transient: Transient, seed: int) -> tuple[PeakList, float]:
        """The peaks, and the seconds that they took. Raises `EstimatorError`."""
        if not self._worker.is_running:
            self.load()
        try:
            return self._worker.call(_estimate, transient, seed, timeout_s=self.source.timeout_s)
        except TimeoutError:
            raise EstimatorError(
                f"gave no answer within {self.source.timeout_s:g} s, and was stopped. If it is only slow, raise "
                "--estimator-timeout."
            ) from None
        except WorkerLostError as error:
            raise EstimatorError(str(error)) from None

    def close(self) -> None:
        self._worker.close()


def describe_failure(error: BaseException) -> str:
    """One line, with the last place that is not in a library."""
    frames = traceback.extract_tb(error.__traceback__)
    libraries = (sys.prefix, sys.base_prefix, "<", str(Path(__file__).parent))
    own = [frame for frame in frames if not frame.filename.startswith(libraries)]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    text = " ".join(f"{type(error).__name__}: {error}".removesuffix(": ").split())
    return f"raised {text[:_LONGEST_MESSAGE].removesuffix('.')}{place}."


def _name(estimator: str | Estimator) -> str:
    return estimator if isinstance(estimator, str) else getattr(estimator, "__name__", type(estimator).__name__)


def _load(source: EstimatorSource) -> str:
    try:
        if isinstance(source.target, bytes):
            estimator, text = cloudpickle.loads(source.target), source.target
        else:
            estimator, text = _find(source.target, source.folder)
    except EstimatorError:
        raise
    except BaseException as error:
        raise EstimatorError(f"could not be imported: it {describe_failure(error)}") from None
    if not callable(estimator):
        raise EstimatorError(f"is of type {type(estimator).__name__}. Name a function from Transient to PeakList.")
    _loaded[:] = [estimator]
    try:
        text += Path(inspect.getfile(inspect.unwrap(estimator))).read_bytes()
    except (TypeError, OSError):
        text += b"no file"
    return hashlib.sha256(text).hexdigest()


def _find(address: str, folder: Path) -> tuple[Any, bytes]:
    place, _, name = (part.strip() for part in address.rpartition(":"))
    if not (place and name.replace(".", "_").isidentifier()):
        raise EstimatorError("names no function. Write it as module:function, or as file.py:function.")
    if place.endswith(".py"):
        path = folder / place
        if not path.is_file():
            raise EstimatorError(f"was not found: there is no file {path}.")
        sys.path.insert(0, str(path.parent))
        spec = importlib.util.spec_from_file_location(path.stem + "_" * (path.stem in sys.modules), path)
        assert spec
        assert spec.loader
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    else:
        sys.path.insert(0, str(folder))
        try:
            module = importlib.import_module(place)
        except ModuleNotFoundError as error:
            if not f"{place}.".startswith(f"{error.name}."):
                raise
            raise EstimatorError(f"was not found: no module {place!r} is in {folder} or installed.") from None
    try:
        estimator = reduce(getattr, name.split("."), module)
    except AttributeError:
        functions = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        hint = f" {suggest(name, functions)}" if functions else ""
        raise EstimatorError(f"was not found: {module.__file__} has no {name!r}.{hint}") from None
    file = Path(getattr(module, "__file__", None) or "")
    return estimator, file.read_bytes() if file.is_file() else b""


def _estimate(transient: Transient, seed: int) -> tuple[PeakList, float]:
    # An estimator that draws from the global generators must not depend on which records came before.
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    start_s = time.perf_counter()
    try:
        result = _loaded[0](transient)
        return checked_peaks(result, transient), time.perf_counter() - start_s
    except EstimatorError:
        raise
    except BaseException as error:
        raise EstimatorError(describe_failure(error)) from None
