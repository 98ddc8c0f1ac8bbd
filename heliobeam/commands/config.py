"""From the words of a command line to a config: Hydra composes it, and the keys go on top."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from heliobeam.commands.overrides import (
    PATH_KEYS,
    closest,
    full_key,
    override,
    quoted,
    split_argument,
)
from heliobeam.commands.usage import CONFIGS, groups_of, keys_of
from heliobeam.errors import InputError
from heliobeam.parts import REQUIRED, Part, merged, part_names

# The group of overlays that a user keeps in --config-dir. No verb lists it among its defaults.
EXPERIMENT = "experiment"
_CONFIG_ERRORS = (HydraException, OmegaConfBaseException, YAMLError, UnicodeDecodeError)


def load_config(
    verb: str, arguments: Sequence[str] = (), config_dirs: Sequence[Path] = ()
) -> DictConfig:
    """Compose `configs/<verb>.yaml`, and apply the `key=value` words in `arguments`.

    `config_dirs` are the user's own folders of configs. In the result, `choices` names each
    group's option, and `config_dirs` lists those folders if there are any.
    """
    groups = list(groups_of(verb))
    pairs = [split_argument(argument) for argument in arguments]
    chosen = {key.lstrip("+"): value for key, value in pairs if is_group(verb, key)}
    keys = [pair for pair in pairs if not is_group(verb, pair[0]) and not is_for_hydra(pair[0])]
    try:
        cfg = _composed(verb, chosen, config_dirs)
        # A controller's own keys go last, since they hold over what the scenario sets for it.
        last = [pair for pair in keys if _is_controller_key(cfg, pair[0], groups)]
        for key, value in keys:
            if (key, value) not in last:
                override(cfg, key, value, groups)
        if "scenario" in groups and "controller" in groups:
            _take_controller_settings_of_scenario(cfg)
        for key, value in last:
            if value != "null":  # which leaves the scenario's setting, or else the default
                override(cfg, key, value, groups)
        missing = sorted(OmegaConf.missing_keys(cfg))
    except _CONFIG_ERRORS as error:
        raise InputError(" ".join(str(error).split("\n\n")[0].split())) from error
    if missing:
        raise InputError(f"{missing[0]}= is missing; see `heliobeam {verb} --help`")
    return cfg


def is_group(verb: str, key: str) -> bool:
    """Whether the typed key chooses a config, as `scenario=` and `+experiment=` do."""
    return key.lstrip("+") in (*groups_of(verb), EXPERIMENT)


def is_for_hydra(key: str) -> bool:
    """Whether the typed key is one of Hydra's own, such as `hydra/launcher`."""
    return key.lstrip("+").startswith("hydra")


def is_scenario_file(key: str, value: str) -> bool:
    """Whether the word `key=value` names a scenario by its path."""
    return key == "scenario" and value.lower().endswith((".yaml", ".yml"))


def plain_values(node: Any) -> Any:
    """A part of a config as dictionaries and lists."""
    return OmegaConf.to_container(node, resolve=True) if OmegaConf.is_config(node) else node


def chosen_part(cfg: DictConfig, group: str) -> Part:
    """The part that was chosen in a group, with the config's values as its defaults."""
    return Part.from_config(cfg.choices[group], plain_values(cfg[group]))


def config_dirs_of(cfg: DictConfig) -> list[Path]:
    """The folders that --config-dir named."""
    return [Path(folder) for folder in cfg.get("config_dirs", [])]


def group_config(group: str, name: str, config_dirs: Sequence[Path] = ()) -> dict[str, Any]:
    """One option of a group on its own, as Hydra composes it."""
    _refuse_unknown_option(group, name, config_dirs)
    try:
        return plain_values(_compose(None, [f"+{group}={name}"], config_dirs)[group])
    except _CONFIG_ERRORS as error:
        raise InputError(f"{group} {name}: {str(error).splitlines()[0]}") from error


def check_count(cfg: DictConfig, key: str) -> None:
    """Refuse a key that is not a whole number above 0."""
    if not (isinstance(cfg[key], int) and cfg[key] > 0):
        raise InputError(f"{key}={cfg[key]} must be a whole number above 0")


def _composed(verb: str, chosen: Mapping[str, str], config_dirs: Sequence[Path]) -> DictConfig:
    """The verb's config with the chosen options, before any other key is applied."""
    options = dict(chosen)
    from_file = is_scenario_file("scenario", options.get("scenario", ""))
    for group, option in (groups_of(verb) | options).items():
        left_to_experiment = option == REQUIRED and EXPERIMENT in options
        if option is not None and not left_to_experiment and not is_scenario_file(group, option):
            _refuse_unknown_option(group, option, config_dirs)
    if from_file:
        options["scenario"] = "_base"
    words = [f"{'+' * (group == EXPERIMENT)}{group}={name}" for group, name in options.items()]
    cfg = _compose(verb, words, config_dirs)
    with open_dict(cfg):
        hydra = cfg.pop("hydra")
        if EXPERIMENT in options:
            _refuse_unknown_keys(verb, cfg, options[EXPERIMENT])
        choices = {group: hydra.runtime.choices.get(group) for group in groups_of(verb)}
        for group, option in choices.items():  # an experiment may have chosen them
            _refuse_hidden_option(group, str(option), config_dirs)
        if choices or chosen:
            cfg.choices = choices | dict(chosen)
        if config_dirs:
            cfg.config_dirs = [str(folder).replace("${", "\\${") for folder in config_dirs]
        if from_file:
            cfg.scenario = _scenario_from_file(Path(chosen["scenario"]), cfg, config_dirs)
        elif config_dirs and choices.get("scenario"):
            # A scenario in the user's folder, too, needs only the keys that differ.
            base = plain_values(OmegaConf.load(CONFIGS / "scenario/_base.yaml")) | {
                "name": choices["scenario"]
            }
            unresolved: Any = OmegaConf.to_container(cfg.scenario)
            cfg.scenario = merged(base, unresolved)
    return cfg


def _compose(name: str | None, words: list[str], config_dirs: Sequence[Path]) -> DictConfig:
    folders = ",".join(quoted(f"file://{folder.absolute()}") for folder in config_dirs)
    search = [f"hydra.searchpath=[{folders}]"] if config_dirs else []
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        return compose(name, [*search, *words], return_hydra_config=True)


def _refuse_unknown_option(group: str, option: str, config_dirs: Sequence[Path]) -> None:
    options = part_names(group, config_dirs)
    if option in options:
        _refuse_hidden_option(group, option, config_dirs)
        return
    given = f"{group}= is missing" if option == REQUIRED else f"there is no {group} {option!r}"
    if not options:
        raise InputError(f"{given}; --config-dir names the folder that holds {group}/{option}.yaml")
    raise InputError(f"{given}; choose one of {', '.join(options)}")


def _refuse_hidden_option(group: str, option: str, config_dirs: Sequence[Path]) -> None:
    """Hydra would take the package's config in silence, in place of the user's of that name."""
    packaged = CONFIGS / group / f"{option}.yaml"
    for folder in config_dirs:
        own = folder / group / packaged.name
        if packaged.is_file() and own.is_file() and own.read_bytes() != packaged.read_bytes():
            raise InputError(f"{own}: heliobeam has a {group} of that name; give yours another")


def _refuse_unknown_keys(verb: str, cfg: DictConfig, experiment: str) -> None:
    """Hydra would take a misspelled key of an experiment in silence."""
    if EXPERIMENT in cfg:
        raise InputError(f"experiment/{experiment}.yaml must begin with `# @package _global_`")
    known = [*keys_of(verb), *groups_of(verb)]
    for key in map(str, cfg):
        if key not in known:
            raise InputError(
                f"experiment/{experiment}.yaml: {verb} has no key {key!r}; {closest(key, known)}"
            )


def _scenario_from_file(path: Path, cfg: DictConfig, config_dirs: Sequence[Path]) -> dict[str, Any]:
    """The file's keys on top of `_base.yaml`, or of the scenarios in its `defaults` list."""
    from heliobeam.formats.limits import MAX_SETTINGS_BYTES
    from heliobeam.formats.text import decode, read_bytes
    from heliobeam.simulation.scenario import Scenario

    text = decode(path, read_bytes(path, MAX_SETTINGS_BYTES)).content
    try:
        own = plain_values(OmegaConf.create(text))
    except _CONFIG_ERRORS as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from error
    if not isinstance(own, dict):
        raise InputError(f"{path}: a scenario holds keys with their values, not a list")
    values = plain_values(cfg.scenario)
    parents = own.pop("defaults", None) or []
    for parent in parents if isinstance(parents, list) else [parents]:
        if parent not in ("_base", "_self_"):
            values = merged(values, group_config("scenario", str(parent), config_dirs))
    values = merged(values, {"name": path.stem, **_with_paths_from(path.parent, own)})
    try:
        Scenario.from_config(values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return merged(values, _stated_by_experiment(cfg, "scenario"))


def _with_paths_from(folder: Path, values: dict[str, Any]) -> dict[str, Any]:
    """A file that a scenario names lies relative to the scenario, as in a plant file."""
    resolved = dict(values)
    for key, value in values.items():
        if isinstance(value, dict):
            resolved[key] = _with_paths_from(folder, value)
        elif key in PATH_KEYS and isinstance(value, str) and (folder / value).is_file():
            resolved[key] = str(folder / value)
    return resolved


def _is_controller_key(cfg: DictConfig, key: str, groups: Sequence[str]) -> bool:
    return "controller" in groups and full_key(cfg, key, groups).startswith("controller.")


def _take_controller_settings_of_scenario(cfg: DictConfig) -> None:
    """Give the controller the scenario's settings for it, but for those an experiment changed."""
    name = cfg.choices.controller
    of_scenario = plain_values(cfg.scenario.controllers.get(name) or {})
    defaults = group_config("controller", name, config_dirs_of(cfg))
    changed = differences(plain_values(cfg.controller), defaults)
    # An experiment may also state a value that happens to be the default.
    changed = merged(changed, _stated_by_experiment(cfg, "controller"))
    with open_dict(cfg):
        cfg.controller = merged(merged(defaults, of_scenario), changed)


def _stated_by_experiment(cfg: DictConfig, group: str) -> dict[str, Any]:
    """The keys of a group that the chosen experiment's own file sets."""
    if EXPERIMENT not in cfg.choices:
        return {}
    name = f"{cfg.choices[EXPERIMENT]}.yaml"
    for folder in config_dirs_of(cfg):
        if (path := folder / EXPERIMENT / name).is_file():
            stated: Any = OmegaConf.to_container(OmegaConf.load(path))
            return stated.get(group) or {}
    return {}


def differences(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of nested dictionaries that are not those of `defaults`."""
    return {
        key: differences(value, defaults[key])
        if isinstance(value, dict) and isinstance(defaults.get(key), dict)
        else value
        for key, value in values.items()
        if key not in defaults or value != defaults[key]
    }
