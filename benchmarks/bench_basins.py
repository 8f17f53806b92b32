"""The basement's defaults on fresh basins, against the truth and against release 0.1.0."""

from __future__ import annotations

import importlib.util
import io
import subprocess
import sys
import tarfile
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from harness import Row

from geoinv import core
from geoinv.core.base.parallel import single_threaded_blas
from support.basin_trials import FRESH, LAYOUTS, NOISES, SHAPES, trial

METHODS = {"bott": "Bott", "gauss-newton": "Gauss-Newton"}
RELEASE = "53bd7c8"
LOWER = ("roads", "correlated")


@cache
def _release(folder: str):
    spec = importlib.util.spec_from_file_location("released", Path(folder, "core/__init__.py"))
    sys.modules["released"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def score(seed: int, method: str, ensemble: int = 32, release: str = "", changes=()):
    """The RMS error, RMS sigma and cover. `changes` are (module, name, value) to try."""
    api, case = _release(release) if release else core, trial(seed)
    data = getattr(api, type(case.data).__name__)(**vars(case.data))
    wells = case.wells and api.Wells(case.wells.easting, case.wells.northing, case.wells.depth)
    options = api.BasementOptions(method, fit_contrast=wells is not None, ensemble=ensemble)
    settings = {"geology": api.Geology(wells=wells), "options": options}
    kept = [(module, name, _swap(module, name, value)) for module, name, value in changes]
    with warnings.catch_warnings(), single_threaded_blas():
        warnings.simplefilter("ignore")
        model = api.invert_basement(data, api.DensityLaw(**vars(case.law)), **settings)
    for each in kept:
        _swap(*each)
    return case.score(model.depth, model.uncertainty)


def _swap(module: str, name: str, value):
    names = vars(importlib.import_module(f"geoinv.core.gravity.basement.{module}"))
    old, names[name] = names[name], value
    return old


def pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(mp_context=get_context("spawn"))


def scores(workers, seeds, method: str, **settings) -> np.ndarray:
    return np.array(list(workers.map(partial(score, method=method, **settings), seeds)))


def rows():
    archive = subprocess.run(["git", "archive", RELEASE, "core"], capture_output=True, check=True)
    families = [trial(seed).family for seed in FRESH]
    with tempfile.TemporaryDirectory() as folder, pool() as workers:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder)
        for method, name in METHODS.items():
            now, then = (scores(workers, FRESH, method, release=each) for each in ("", folder))
            for family in ("", *SHAPES, *LAYOUTS, *NOISES):
                chosen = [not family or family in each for each in families]
                error, sigma, cover = now[chosen].mean(axis=0)
                old_error, _, old_cover = then[chosen].mean(axis=0)
                least, most = 0.75 if family else 0.88, 0.75 if family in LOWER else 1.0
                yield Row(
                    f"{name}, {family or 'all'} ({sum(chosen)})",
                    f"error {error:.1%}, {error / old_error:.2f} of the release's; two sigma holds "
                    f"{cover:.0%} (release {old_cover:.0%}) and is {2 * sigma / error:.1f} errors",
                    f"{most:g}; {least:.0%}; 3",
                    error <= most * old_error and cover >= least and 2 * sigma <= 3 * error,
                )
