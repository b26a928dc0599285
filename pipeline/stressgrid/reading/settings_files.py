"""Laying settings files and flags over the defaults."""

import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from stressgrid.base.errors import Findings, Problem, did_you_mean
from stressgrid.base.settings import Settings, Storage
from stressgrid.base.shipped import nearest_shipped, own_or_shipped
from stressgrid.base.storage import Location, PathLike, locate
from stressgrid.reading.delimited import decode

Configs = PathLike | Sequence[PathLike]
Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Layer:
    """Settings from one place. `text` is a file's, to find line numbers in."""

    where: str
    values: Mapping[str, Any]
    text: str = ""


def as_list(paths: Configs) -> list[PathLike]:
    return list(paths) if isinstance(paths, Sequence) and not isinstance(paths, str) else [paths]


def read_layer(file: Location, findings: Findings, hint: str = "") -> Layer:
    entry = file.entry()
    if entry is None or entry.is_folder:
        findings.add(file, f"there is no such file{hint}")
        return Layer(str(file), {})
    try:
        text = decode(file.read()).text.replace("\r\n", "\n").replace("\r", "\n")
        return Layer(str(file), tomllib.loads(text), text)
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        findings.add(file, f"this is not valid TOML: {error}")
        return Layer(str(file), {})


def read_named_layer(path: PathLike, storage: Storage, findings: Findings) -> Layer:
    """A file that the user names, which may be one that comes with stressgrid."""
    return read_layer(locate(own_or_shipped(path, ".toml"), storage), findings, nearest_shipped(path, ".toml"))


def own_settings(folder: Location, findings: Findings) -> Location | None:
    """A day's `settings.toml`, in any case."""
    names = sorted(entry.name for entry in folder.entries() if entry.name.lower() == "settings.toml")
    for name in names[:-1]:
        findings.add(name, f"the settings are also in {names[-1]}; keep one")
    return folder / names[-1] if names else None


def overrides(config: Configs, settings: Mapping[str, Any] | None, findings: Findings) -> list[Layer]:
    """The `--config` files, then the flags."""
    layers: list[Layer] = []
    flags = Layer("settings", settings or {})
    for path in as_list(config):
        storage = resolve([*layers, flags], Findings()).storage
        layers.append(read_named_layer(path, storage, findings))
    return [*layers, flags]


def _path(key: str, kind: Any) -> list[str]:
    """A dotted key's parts, as deep as the settings go: a name such as AGL.JO keeps its own dot."""
    first, dot, rest = key.partition(".")
    inner = None
    if _is_section(kind) and first in kind.model_fields:
        inner = kind.model_fields[first].annotation
    elif get_origin(kind) is dict:
        inner = get_args(kind)[1]
    is_table = _is_section(inner) or get_origin(inner) is dict
    if dot and (is_table or (kind is Settings and inner is not None)):
        return [first, *_path(rest, inner)]
    return [key]


def _is_section(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def merged(layers: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Later layers win, key by key. A dotted key such as `fund.size` is a key in a section."""
    result: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            key, *inner_keys = _path(key, Settings)
            for inner in reversed(inner_keys):
                value = {inner: value}
            old = result.get(key)
            result[key] = (
                _overlaid(old if isinstance(old, dict) else {}, value) if isinstance(value, Mapping) else value
            )
    return result


def _overlaid(old: dict[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    both = {
        key: _overlaid(old[key], value)
        for key, value in new.items()
        if isinstance(value, Mapping) and isinstance(old.get(key), dict)
    }
    return {**old, **new, **both}


def _known_keys(model: type[BaseModel], path: Sequence[str]) -> list[str]:
    for key in path:
        inner = model.model_fields[key].annotation if key in model.model_fields else None
        if not (isinstance(inner, type) and issubclass(inner, BaseModel)):
            return []
        model = inner
    return list(model.model_fields)


def _line(text: str, path: Sequence[str]) -> int | None:
    start = 0
    for key in path:
        found = re.compile(rf"^[ \t\[]*(\w+\.)?{re.escape(key)}\b", re.MULTILINE).search(text, start)
        if not found:
            return None
        start = found.start()
    return text.count("\n", 0, start) + 1


def _problem(model: type[BaseModel], layer: Layer, error: Mapping[str, Any]) -> Problem:
    path = [str(key) for key in error["loc"][: 2 if model is Settings else None]]
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if error["type"] == "extra_forbidden":
        cause = "unknown setting" + did_you_mean(path[-1], _known_keys(model, path[:-1]))
    # What is typed here may be a credential.
    private = path[0] in ("storage", "cluster") or re.search("secret|token|key|password", path[-1])
    value = None if private or isinstance(error["input"], Mapping) else str(error["input"])
    return Problem(layer.where, _line(layer.text, path), ".".join(path), value, cause)


def validated(model: type[Model], layer: Layer, findings: Findings) -> Model | None:
    try:
        return model.model_validate(layer.values)
    except ValidationError as error:
        findings.problems += [_problem(model, layer, detail) for detail in error.errors()]
        return None


def _sound_values(layer: Layer, findings: Findings) -> dict[str, Any]:
    """A layer without its faulty keys, so that checking can go on to the tables."""
    values = merged([layer.values])
    known_problems = len(findings.problems)
    validated(Settings, Layer(layer.where, values, layer.text), findings)
    for problem in findings.problems[known_problems:]:
        section, _, key = str(problem.column).partition(".")
        if key and isinstance(values.get(section), dict):
            values[section].pop(key, None)
        else:
            values.pop(section, None)
    return values


def resolve(layers: Sequence[Layer], findings: Findings) -> Settings:
    return Settings.model_validate(merged(_sound_values(layer, findings) for layer in layers))


def read_settings(config: Configs, settings: Mapping[str, Any] | None) -> Settings:
    """For a command that reads no day's folder."""
    findings = Findings()
    result = resolve(overrides(config, settings, findings), findings)
    findings.raise_problems()
    return result
