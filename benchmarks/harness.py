"""Timing and memory of one function in a fresh process, and the rows that benchmarks return."""

from __future__ import annotations

import multiprocessing
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Measurement:
    seconds: float
    gigabytes: float
    result: Any


@dataclass(frozen=True)
class Row:
    case: str
    measured: str
    target: str = ""
    met: bool = True


def measure(prepare: Callable[..., Callable[[], Any]], *arguments: Any, repeats: int = 1):
    """Time the function that `prepare(*arguments)` returns; the best of `repeats` counts.

    Imports, test data and a peer's compilation belong in `prepare`, which is not timed.
    Memory is the peak of the whole process.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure_here, prepare, arguments, repeats).result()


def speed_row(case: str, ours: float, peer: str, theirs: float, least: float) -> Row:
    measured = f"{ours:.3g} s against {peer}'s {theirs:.3g} s: {theirs / ours:,.0f} times faster"
    return Row(case, measured, f"{least:g} times", theirs / ours >= least)


def memory_row(case: str, run: Measurement, most: float) -> Row:
    measured = f"{run.gigabytes:.2f} GB, {run.seconds:.3g} s"
    return Row(case, measured, f"under {most:g} GB", run.gigabytes < most)


def _measure_here(prepare, arguments, repeats) -> Measurement:
    work, times = prepare(*arguments), []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    # Unlike getrusage, this does not inherit the parent's peak.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return Measurement(min(times), int(peak[1]) * 1024 / 1e9, result)
