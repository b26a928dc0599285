"""The settings that figures were made with: whether several days share them, and whether a stored run obeys others.

Only the exceptions are listed here, so a new setting is checked without being named.
"""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from stressgrid.base.errors import Findings, some
from stressgrid.base.settings import Settings

# Settings by dotted key, such as `fund.cover`, with their values as a summary records them.
Keyed = dict[str, Any]

# The settings, and whole sections, that may differ between the days of a study. All others are its method.
_MAY_DIFFER = (
    # Facts of the day.
    "valuation_date",
    "synthetic",
    "holidays",
    "fund.size",
    "fund.skin_in_the_game",
    # How the day's files are laid out.
    "input",
    # Further tables that a run was asked for, which change no margin, loss or verdict.
    "reverse",
    "stress.margin_under",
    "fund.defaulters",
    "fund.target_headroom",
)
# What a run did before a setting existed, where that is not the setting's default.
_BEFORE_THE_SETTING = {"fund.margin_held": "called"}


def _keyed(sections: Mapping[str, Any]) -> Keyed:
    keyed: Keyed = {}
    for name, value in sections.items():
        if isinstance(value, Mapping):
            keyed |= {f"{name}.{key}": inner for key, inner in value.items()}
        else:
            keyed[name] = value
    return keyed


def _is_among(key: str, names: Collection[str]) -> bool:
    return key in names or key.partition(".")[0] in names


def _shown(value: Any) -> str:
    if value is None:
        return "not set"
    return f"{value:.15g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def made_with(recorded: Mapping[str, Any]) -> Keyed:
    """Every setting of a run, including those that are newer than the run."""
    return _keyed(Settings().recorded()) | _BEFORE_THE_SETTING | _keyed(recorded)


def method_of(recorded: Mapping[str, Any], swept: Collection[str] = ()) -> Keyed:
    """The `recorded` settings that the days of a study must share. A sweep replaces the `swept` ones on every day."""
    return {key: value for key, value in made_with(recorded).items() if not _is_among(key, (*_MAY_DIFFER, *swept))}


def differing_keys(first: Keyed, second: Keyed) -> list[str]:
    return [key for key in first | second if first.get(key) != second.get(key)]


def check_one_method(named: Sequence[tuple[str, Keyed]], findings: Findings, *, allow_mixed: bool) -> None:
    """Add a problem, or with `allow_mixed` a warning, for each day whose method is not the last one's."""
    _, latest = named[-1]
    for name, method in named[:-1]:
        differences = [
            f"{key} ({_shown(method.get(key))} against {_shown(latest.get(key))})"
            for key in differing_keys(method, latest)
        ]
        if not differences:
            continue
        cause = f"its settings differ from the latest day's: {some(differences)}"
        if allow_mixed:
            findings.warn(f"{name}: {cause}")
        else:
            findings.add(name, f"{cause}; leave it out, give every day the same settings, or pass --allow-mixed")


def check_obeyed(
    name: str, recorded: Mapping[str, Any], given: Settings, findings: Findings, *, used: Collection[str] = ()
) -> None:
    """Add a problem for each setting that the user gave and the stored run `name` was not made with.

    `used` names the settings and sections that the command puts to a use of its own. Those that no run records, such
    as `strict` and `storage`, change no figure and so are never refused.
    """
    own = made_with(recorded)
    for key, value in _keyed(given.model_dump(mode="json", exclude_unset=True)).items():
        if key in own and value != own[key] and not _is_among(key, used):
            findings.add(
                name,
                f"{key} is {_shown(own[key])} in this run, which is already computed and cannot take "
                f"{_shown(value)}; run its day again with that setting, or leave the setting out",
            )
