"""A YAML file, checked against a pydantic model, with each fault named by its key."""

import difflib
import unicodedata
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_SETTINGS_BYTES
from heliobeam.formats.text import decode, read_bytes, reads_as_western

Model = TypeVar("Model", bound=BaseModel)
# More would bury the first, and often only follow from it.
_MAX_FAULTS_SHOWN = 3


class _Loader(yaml.BaseLoader):
    """Leaves each value as text for the model to convert, so that 010 is not 8, nor `no` false."""

    def construct_scalar(self, node: Any) -> Any:
        """A value as text, or None for YAML's spellings of null."""
        is_null = node.style is None and node.value in ("", "~", "null", "Null", "NULL")
        return None if is_null else unicodedata.normalize("NFC", node.value)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        """A mapping with `<<` merged in. A key that is given twice is refused."""
        mapping: dict[Any, Any] = {}
        merged: dict[Any, Any] = {}
        for key_node, value_node in node.value:
            key = str(key_node.value)
            value = self.construct_object(value_node, deep=True)
            if key in mapping:
                raise yaml.MarkedYAMLError(None, None, f"{key} is given twice", key_node.start_mark)
            if key == "<<" and isinstance(value, dict):
                merged = value
            else:
                mapping[key] = value
        return merged | mapping


def read_yaml(path: Path | str) -> dict[str, Any]:
    """Read a YAML file of `key: value` lines. Values stay text, for `validated` to convert."""
    text = decode(path, read_bytes(path, MAX_SETTINGS_BYTES))
    try:
        values = yaml.load(text.content.replace("\xa0", " "), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: not a YAML file ({str(error).splitlines()[0]})") from None
    if not isinstance(values, dict):
        cause = "expected `key: value` lines" if values else "the file is empty"
        raise InputError(f"{path}: {cause}")
    if text.guessed and not reads_as_western(str(values)):
        raise InputError(f"{path}: the encoding is unknown; save the file as UTF-8")
    return values


def validated(path: Path | str, values: dict[str, Any], model: type[Model]) -> Model:
    """Convert a file's `values` to `model`. Raises InputError, which names the keys at fault."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # An unknown key goes first: it is usually why another one is missing.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        described = [_describe(fault, model, values) for fault in faults[:_MAX_FAULTS_SHOWN]]
        raise InputError(f"{path}: {'; '.join(described)}") from None


def _key(location: tuple[Any, ...], values: Any) -> str:
    """The key as the file has it: pydantic puts a section's `type` among the steps to it."""
    steps = []
    for step in location:
        if isinstance(values, dict):
            if step not in values and step == values.get("type"):
                continue
            values = values.get(step)
        elif isinstance(values, list) and step in range(len(values)):
            values = values[step]
        steps.append(str(step))
    return ".".join(steps)


def _describe(fault: Any, model: type[BaseModel], values: dict[str, Any]) -> str:
    """One of pydantic's faults in words for the user."""
    key = _key(fault["loc"], values)
    if fault["type"] == "missing":
        return f"{key} is missing"
    if fault["type"] == "union_tag_not_found":
        return f"{key}.type is missing"
    if fault["type"] == "union_tag_invalid":
        return f"{key}.type is {fault['ctx']['tag']!r}, not one of {fault['ctx']['expected_tags']}"
    if fault["type"] == "extra_forbidden":
        schema = model.model_json_schema()
        known = {
            name for part in (schema, *schema["$defs"].values()) for name in part["properties"]
        }
        close = difflib.get_close_matches(str(fault["loc"][-1]).lower(), sorted(known), n=1)
        return f"unknown key {key}" + (f" (did you mean {close[0]}?)" if close else "")
    given = f" (it is {fault['input']!r})" if isinstance(fault["input"], str) else ""
    return f"{key}: {fault['msg'].removeprefix('Value error, ')}{given}"
