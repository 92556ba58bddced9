"""Time over that of an earlier commit: warm, on one thread, and side by side in one run.

    python benchmarks/release.py [COMMIT] [CASE ...]

Each version has a process of its own. They take turns, and the best of each one's runs counts.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

from tables import heading, row

ROOT, RELEASE, RUNS = Path(__file__).parents[1], "9a63209", 3
TARGETS = dict.fromkeys(("hourly", "passes", "viirs", "himawari"), 1.1)
TARGETS |= {"example": 0.75, "dye": 3}


def call(case: str) -> Callable[[], object]:
    """A user's call, with its input in memory."""
    import dye
    import scenes
    import weather

    import xr_velinv

    if case == "example":
        ds = xr_velinv.datasets.mallier_maslowe()
        return lambda: ds.velinv.invert(time=ds["time"][2], mu=0.01, periodic=True)
    if case == "dye":
        return dye.filmed(0.05, 0.6, 25, patch=True)[["c"]].velinv.invert
    if case in ("hourly", "passes"):
        return weather.view(scenes.load("jet_1h"), case)[0].velinv.invert
    name = "hatteras_viirs" if case == "viirs" else "himawari_1h"
    return scenes.load(name)[["sst"]].velinv.invert


def serve() -> None:
    """Answer each line that names a case with its seconds."""
    import dask

    warnings.simplefilter("ignore")
    dask.config.set(num_workers=1)
    for case in sys.stdin:
        work, start = call(case.strip()), time.perf_counter()
        work()
        print(time.perf_counter() - start, flush=True)


def worker(package: Path | str) -> subprocess.Popen:
    settings = os.environ | {"PYTHONPATH": str(package), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, __file__, "--serve"], env=settings, **pipes)


def seconds(process: subprocess.Popen, case: str) -> float:
    print(case, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main(words: list[str]) -> None:
    commit = next((word for word in words if word not in TARGETS), RELEASE)
    archive = subprocess.check_output(["git", "archive", commit, "xr_velinv"], cwd=ROOT)
    heading(f"Time over that of {commit}", "Case", "Ratio", "Target", "Seconds")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tape:
        tape.extractall(folder, filter="data")
        with worker(ROOT) as now, worker(folder) as then:
            for case in [word for word in words if word in TARGETS] or TARGETS:
                runs = [(seconds(now, case), seconds(then, case)) for _ in range(RUNS)]
                ours, theirs = map(min, zip(*runs, strict=True))
                row(case, ours / theirs, f"{TARGETS[case]} or less", f"{ours:.1f}, {theirs:.1f}")


if __name__ == "__main__":
    serve() if "--serve" in sys.argv else main(sys.argv[1:])
