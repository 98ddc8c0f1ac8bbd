"""Every format version that heliobeam writes has a stored sample, for later releases to read."""

import ast
import json
from importlib import import_module
from pathlib import Path

import safetensors

import heliobeam

PACKAGE = Path(heliobeam.__file__).parent
KINDS_OF_THE_FIRST_RELEASE = {
    "checkpoint",
    "controller state",
    "dataset",
    "dataset index",
    "plant",
    "spots",
    "truth",
    "twin",
    "weights",
}


def written_formats():
    """The kind and the version in each call of `write_tensors`, through which all are written."""
    formats = set()
    for path in PACKAGE.rglob("*.py"):
        module_name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("write_tensors"):
                kind, version = (constant(argument, module_name) for argument in node.args[1:3])
                formats.add((kind, version))
    return formats


def constant(argument, module_name):
    """The value of an argument that is a literal, or a constant of its module."""
    if isinstance(argument, ast.Name):
        return getattr(import_module(module_name), argument.id)
    return ast.literal_eval(argument)


def stored_formats():
    formats = set()
    for path in Path(__file__).parent.rglob("*"):
        # A safetensors file starts with eight bytes of length, and then its JSON header.
        if path.is_file() and path.read_bytes()[8:].startswith(b'{"__metadata__"'):
            with safetensors.safe_open(path, framework="np") as file:
                header = json.loads(file.metadata()["heliobeam"])
            formats.add((header["kind"], header["version"]))
    return formats


def test_every_format_version_that_is_written_has_a_stored_sample():
    written = written_formats()
    assert {kind for kind, _ in written} >= KINDS_OF_THE_FIRST_RELEASE
    missing = written - stored_formats()
    assert not missing, f"store a sample of {sorted(missing)} with scripts/store_release_files.py"
