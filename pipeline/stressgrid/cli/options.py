"""The arguments that several commands share, and turning their text into values."""

import tomllib
from typing import Annotated, Any, get_args, get_origin

from typer import Argument, BadParameter, Option

from stressgrid.base.shipped import own_or_shipped
from stressgrid_cluster.head_start import give_head_start


def _head_start(workers: int | None) -> int | None:
    if workers:
        give_head_start("stressgrid.cli.preload")
    return workers


Day = Annotated[str, Argument(metavar="DAY", help="A day's folder, or one workbook with a sheet per table.")]
Out = Annotated[str, Option("--out", metavar="OUT", help="The folder to write, local or s3://.")]
MaybeOut = Annotated[str | None, Option("--out", metavar="OUT", help="Also write the result to this folder.")]
Config = Annotated[
    list[str] | None,
    Option(
        "--config", metavar="FILE", help="A TOML file of settings, or a profile such as supervisory; may be repeated."
    ),
]
Set = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="One setting, such as fund.size=5e8; may be repeated.")
]
Workers = Annotated[
    int | None, Option(metavar="N", min=0, callback=_head_start, help="Start N local workers; 0 runs in process.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Join a running Dask scheduler.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier command wrote there.")]
Full = Annotated[bool, Option("--full", help="Print everything, and not just the first screen.")]
Strict = Annotated[bool, Option("--strict", help="Treat any warning as an error, and exit with 2.")]
History = Annotated[list[str] | None, Option("--history", metavar="FILE", help="A price history; may be repeated.")]
Curves = Annotated[
    list[str] | None,
    Option("--curves", metavar="[SET=]FILE", help="A history of curves; with several netting sets, one for each."),
]
Horizon = Annotated[int, Option(metavar="DAYS", min=1, help="Trading days over which prices move.")]
Seed = Annotated[int, Option(metavar="N", min=0, help="The same seed gives the same data.")]


def curves_from(given: list[str] | None) -> str | dict[str, str] | None:
    """One file, or a file for each netting set."""
    if not given:
        return None
    if len(given) == 1 and "=" not in given[0]:
        return given[0]
    by_set = dict(pair(text, "--curves") for text in given)
    if len(by_set) < len(given):
        raise BadParameter("a netting set is named twice", param_hint="--curves")
    return by_set


def pair(text: str, option: str) -> tuple[str, str]:
    """Split NAME=VALUE. A trade is split at its last "=", since a contract's name may hold one."""
    key, equals, value = text.rpartition("=") if option == "--trade" else text.partition("=")
    if not equals or not key:
        raise BadParameter(f"{text!r} must have the form NAME=VALUE", param_hint=option)
    return key.strip(), value.strip()


def toml_value(text: str) -> Any:
    """A number, date, flag or list if it reads as one in TOML, and otherwise the text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _takes_a_list(key: str) -> bool:
    # Imported here so that --help need not wait for pydantic.
    from stressgrid.base.settings import Settings

    kind: Any = Settings
    for name in key.split("."):
        field = getattr(kind, "model_fields", {}).get(name)
        kind = field and field.annotation
    return any(get_origin(each) is tuple for each in (kind, *get_args(kind)))


def _typed_list(text: str) -> list[Any]:
    """A list in TOML, or items with commas between them. Those stay text, so that 007 keeps its zeros."""
    value = toml_value(text)
    if isinstance(value, list):
        return value
    if isinstance(value, str) and value != text:
        return [value]
    items = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    return [item.strip() for item in items.split(",") if item.strip()]


def settings_from(config: list[str] | None, assignments: list[str] | None, strict: bool = False) -> dict[str, Any]:
    """The `config` and `settings` arguments of a function."""
    settings: dict[str, Any] = {}
    for key, value in (pair(text, "--set") for text in assignments or []):
        *sections, name = key.split(".", 3 if key.startswith("input.") else 2)
        level = settings
        for section in sections:
            if not isinstance(level := level.setdefault(section, {}), dict):
                raise BadParameter(f"{key} is inside a setting that already has a value", param_hint="--set")
        level[name] = _typed_list(value) if _takes_a_list(key) else toml_value(value)
    if strict:
        settings["strict"] = True
    # Profiles are found here, or with `--config legacy --out legacy` the results' folder would pass for an input.
    files = [own_or_shipped(path, ".toml") for path in config or []]
    return {"config": files, "settings": settings}
