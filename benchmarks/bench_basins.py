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
from support.basin_trials import FRESH, LAYOUTS, NOISES, SHAPES, profile_trial, trial

METHODS = {"bott": "Bott", "gauss-newton": "Gauss-Newton"}
RELEASE = "53bd7c8"
LOWER = ("roads", "correlated")
KINDS = {
    "basin": trial,
    "covered": partial(trial, covered=True),
    "large": partial(trial, denser=2.9),
    "profile": profile_trial,
}


@cache
def _release(folder: str):
    spec = importlib.util.spec_from_file_location("released", Path(folder, "core/__init__.py"))
    sys.modules["released"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def score(kind: str, seed: int, method: str, ensemble: int = 32, release: str = "", changes=()):
    """The RMS error, RMS sigma and cover. `changes` are (module, name, value) to try."""
    api, case = _release(release) if release else core, KINDS[kind](seed)
    wells = case.wells and api.Wells(case.wells.easting, case.wells.northing, case.wells.depth)
    options = api.BasementOptions(method, fit_contrast=wells is not None, ensemble=ensemble)
    law, geology = api.DensityLaw(**vars(case.law)), api.Geology(wells=wells)
    kept = [(module, name, _swap(module, name, value)) for module, name, value in changes]
    with warnings.catch_warnings(), single_threaded_blas():
        warnings.simplefilter("ignore")
        if kind == "profile":
            data = api.Profile.along_x(case.data.distance, case.data.values)
            model = api.invert_basement_profile(data, law, options=options).model
        else:
            data = getattr(api, type(case.data).__name__)(**vars(case.data))
            model = api.invert_basement(data, law, geology=geology, options=options)
    for each in kept:
        _swap(*each)
    return case.score(model.depth, model.uncertainty)


def _swap(module: str, name: str, value):
    names = vars(importlib.import_module(f"geoinv.core.gravity.basement.{module}"))
    old, names[name] = names[name], value
    return old


def pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(mp_context=get_context("spawn"))


def scores(workers, kind: str, seeds, method: str, **settings) -> np.ndarray:
    return np.array(list(workers.map(partial(score, kind, method=method, **settings), seeds)))


def _row(case: str, now: np.ndarray, then: np.ndarray, most: float, least: float) -> Row:
    (error, sigma, cover), (old_error, _, old_cover) = now.mean(axis=0), then.mean(axis=0)
    return Row(
        f"{case} ({len(now)})",
        f"error {error:.1%}, {error / old_error:.2f} of the release's; sigma {sigma / error:.1f} "
        f"errors; two sigma holds {cover:.0%} (release {old_cover:.0%})",
        f"{most:g}; 1.5; {least:.0%}",
        error <= most * old_error and 2 * sigma <= 3 * error and cover >= least,
    )


def rows():
    archive = subprocess.run(["git", "archive", RELEASE, "core"], capture_output=True, check=True)
    families = [trial(seed).family for seed in FRESH]
    grids = [seed for seed, family in zip(FRESH, families) if "grid" in family]
    with tempfile.TemporaryDirectory() as folder, pool() as workers:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder)

        def both(kind: str, seeds, method: str) -> list[np.ndarray]:
            return [scores(workers, kind, seeds, method, release=each) for each in ("", folder)]

        for method, name in METHODS.items():
            now, then = both("basin", FRESH, method)
            yield _row(f"{name}, all", now, then, 1, 0.88)
            for family in (*SHAPES, *LAYOUTS, *NOISES):
                chosen, most = [family in each for each in families], 1 - 0.25 * (family in LOWER)
                yield _row(f"{name}, {family}", now[chosen], then[chosen], most, 0.75)
            yield _row(f"{name}, covered maps", *both("covered", FRESH[:24], method), 1, 0.75)
            yield _row(f"{name}, large grids", *both("large", grids, method), 1, 0.75)
            yield _row(f"{name}, profiles", *both("profile", FRESH, method), 1, 0.75)
