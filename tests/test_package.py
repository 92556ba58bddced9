"""The package's structure, and the README's code."""

import ast
import inspect
import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import xr_velinv
from xr_velinv.cli.arguments import OPTIONS
from xr_velinv.inputs.options import Options

ROOT = Path(__file__).parents[1]


def python(code, **settings):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, **settings
    ).stdout


def test_numerics_knows_nothing_of_xarray_or_the_layers_above():
    for path in (ROOT / "xr_velinv" / "numerics").rglob("*.py"):
        depth = len(path.relative_to(ROOT / "xr_velinv").parts) - 1
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not re.search("xarray|dask|pandas", ast.unparse(node)), path
                assert getattr(node, "level", 0) <= depth, path


def test_importing_loads_nothing_heavy():
    loaded = python(
        "import sys, xarray; old = set(sys.modules); "
        "import xr_velinv; print(*set(sys.modules) - old)"
    )
    assert not {"xgcm", "dask", "scipy", "numba", "matplotlib", "pint", "pyproj"} & set(
        loaded.split()
    )


def test_the_accessor_the_options_and_the_flags_agree():
    signature = inspect.signature(xr_velinv.VelinvAccessor.invert).parameters
    defaults = {field.name: field.default for field in fields(Options) if field.name != "n_points"}
    assert {name: signature[name].default for name in list(signature)[2:]} == defaults
    assert set(defaults) - set(OPTIONS) == {"grid"}


def test_kernels_compile_where_no_cache_can_be_written():
    code = """
import numba.core.caching as caching
caching.CacheImpl._locator_classes = []
import numpy as np
from xr_velinv.numerics.temporal import regress
print(regress(np.arange(3.0).reshape(3, 1, 1), np.array([-2.0, 0, 2]), 1).rate.item())
"""
    assert python(code).strip() == "0.5"


KERNEL = """
import numpy as np
from numba.core import event
from xr_velinv.numerics.temporal import regress
with event.install_recorder("numba:compile") as compiling:
    rate = regress(np.arange(3.0).reshape(3, 1, 1), np.array([-2.0, 0, 2]), 1).rate.item()
print(rate, bool(compiling.buffer))
"""


@pytest.mark.slow
def test_the_kernels_cache_follows_the_whole_source_and_survives_a_full_disk(tmp_path):
    import resource

    shutil.copytree(
        ROOT / "xr_velinv",
        tmp_path / "xr_velinv",
        ignore=shutil.ignore_patterns("__pycache__", "*.nc"),
    )
    here = {
        "cwd": tmp_path,
        "env": os.environ
        | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"},
    }
    full = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))}
    said = [python(KERNEL, **here, **limit).strip() for limit in (full, {}, {})]
    with open(tmp_path / "xr_velinv/numerics/advection.py", "a") as file:
        file.write("# An upgrade.")
    assert [*said, python(KERNEL, **here).strip()] == [
        "0.5 True",
        "0.5 True",
        "0.5 False",
        "0.5 True",
    ]


def test_the_readmes_code_runs(tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    code = "\n".join([*blocks, "print(out.velinv.score(ds)['E'].item())"])
    assert (
        float(python(code, cwd=tmp_path, env=os.environ | {"MPLBACKEND": "Agg"}).split()[-1]) < 5e-3
    )
