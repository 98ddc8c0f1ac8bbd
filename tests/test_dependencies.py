"""The versions that pyproject.toml allows."""

import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
ALLOWED = {r.name: r.specifier for r in map(Requirement, PROJECT["project"]["dependencies"])}


@pytest.mark.parametrize(
    ("name", "unfit"),
    [
        pytest.param("timm", "1.0.3", id="this timm cannot load the segmenter"),
        pytest.param("safetensors", "0.4.3", id="this safetensors damages the index of a dataset"),
        pytest.param("numpy", "1.26.4", id="this NumPy has no matrix transpose"),
        pytest.param("pydantic", "2.0", id="this pydantic is too old"),
    ],
)
def test_a_version_that_cannot_work_is_not_allowed(name, unfit):
    assert unfit not in ALLOWED[name] and version(name) in ALLOWED[name]
