"""The link file: where the plant's server is, how to log in, and which node holds what."""

import difflib
import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from heliobeam.errors import InputError
from heliobeam.formats.yaml_file import read_yaml, validated
from heliobeam.operation.link.signals import READ_KEYS, WRITE_KEYS

PASSWORD_VARIABLE = "HELIOBEAM_PASSWORD"
KEY_PASSWORD_VARIABLE = "HELIOBEAM_KEY_PASSWORD"
_PASSWORD_KEY = re.compile(rb"^[^#\n]*passw\w*\s*:", re.IGNORECASE | re.MULTILINE)
# Four steps of the default length. A cloud's edge moves some 300 m in this time.
DEFAULT_MAX_AGE_S = 30.0

_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Security(BaseModel):
    """A signed and encrypted session with the one server that holds `server_certificate`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    certificate: Path
    private_key: Path
    server_certificate: Path
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = (
        "Basic256Sha256"
    )
    user: str | None = None


class LinkFile(BaseModel):
    """A link file's keys, as docs/operation.md describes them. `security` is None for `none`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    endpoint: str
    security: Security | None
    read: dict[str, str]
    write: dict[str, str] = {}
    max_age_s: dict[str, Annotated[float, Field(gt=0)]] = {}
    watchdog_s: _Positive | None = None
    clock_speed: _Positive = 1.0

    @field_validator("endpoint")
    @classmethod
    def _names_a_host_and_a_port(cls, endpoint: str) -> str:
        address = urlsplit(endpoint.strip())
        if address.scheme != "opc.tcp" or not address.hostname or not address.port:
            raise ValueError("expected opc.tcp://HOST:PORT")
        return endpoint.strip()

    @field_validator("max_age_s", mode="before")
    @classmethod
    def _takes_never(cls, ages: Any) -> Any:
        if not isinstance(ages, dict):
            return ages
        return {key: math.inf if age == "never" else age for key, age in ages.items()}

    @field_validator("read", "write", "max_age_s")
    @classmethod
    def _has_known_keys(cls, entries: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        known = WRITE_KEYS if info.field_name == "write" else READ_KEYS
        unknown = [_with_hint(key, known) for key in entries if key not in known]
        if unknown:
            raise ValueError(f"unknown key {', '.join(unknown)}; the keys are {', '.join(known)}")
        return entries


def read_link_file(path: Path | str) -> LinkFile:
    """Read a link file. The certificates that it names lie relative to it."""
    path = Path(path)
    try:
        values = read_yaml(path)
    except InputError as error:
        # A password such as *abc is no valid YAML, and the parser's message would quote it.
        if "not valid YAML" in str(error) and _PASSWORD_KEY.search(path.read_bytes()):
            raise _password_refusal(path) from None
        raise
    # This goes first, since the message about any other fault may quote the value.
    if _holds_a_password(values) or "@" in str(values.get("endpoint")):
        raise _password_refusal(path)
    security = values.get("security")
    if isinstance(security, str) and security.lower() == "none":
        values["security"] = None
    elif isinstance(security, dict):
        for key in ("certificate", "private_key", "server_certificate"):
            if isinstance(security.get(key), str):
                security[key] = path.parent / security[key]
    else:
        raise InputError(
            f"{path}: security has to be said: either `security: none`, or its certificate, "
            "private_key and server_certificate"
        )
    link = validated(path, values, LinkFile)
    if "dni_w_m2" not in link.read:
        raise InputError(f"{path}: read.dni_w_m2 is missing; no flux is known without the DNI")
    return link


def _password_refusal(path: Path) -> InputError:
    return InputError(
        f"{path}: a link file holds no password, nor a login in its endpoint; "
        f"give security.user, and the password in the environment as {PASSWORD_VARIABLE}"
    )


def _holds_a_password(values: Any) -> bool:
    return isinstance(values, dict) and any(
        "passw" in key.lower() or _holds_a_password(value) for key, value in values.items()
    )


def _with_hint(key: str, known: tuple[str, ...]) -> str:
    close = difflib.get_close_matches(key.lower(), known, n=1)
    return f"{key} (did you mean {close[0]}?)" if close else key
