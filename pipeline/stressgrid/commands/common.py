"""What the commands share: their settings from arguments, and the provenance in their summaries."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from stressgrid.base.errors import Findings, refusal
from stressgrid.base.settings import Settings
from stressgrid.grid.build import BUILD, library_warnings
from stressgrid.grid.components import COMPONENTS
from stressgrid.grid.intake import LoadedDay
from stressgrid.market.day import Day
from stressgrid.reading.settings_files import merged
from stressgrid.results.summaries import GridUsed, Identity, Provenance, Readings
from stressgrid_engine.calendar import Calendar

Overrides = Mapping[str, Any] | None


def with_cluster(settings: Overrides, workers: int | None, scheduler: str | None) -> dict[str, Any]:
    """Either argument replaces whichever of the two a settings file gave."""
    layers = [settings or {}]
    if workers is not None or scheduler:
        layers.append({"cluster": {"workers": workers, "scheduler": scheduler}})
    return merged(layers)


def require(condition: bool, argument: str, cause: str, value: object = None) -> None:
    """Refuse an argument unless `condition` holds."""
    if not condition:
        raise refusal(argument, cause, value)


def _holidays(settings: Settings) -> list[str]:
    """The holidays of the valuation year and the next. No margin depends on any other."""
    today = settings.valuation_date
    years = (today.year, today.year + 1) if today else ()
    calendar = Calendar.of_country(settings.holiday_country, settings.holidays)
    return sorted(str(day) for day in calendar.holidays if day.year in years)


def identity(loaded: LoadedDay, *sections: str) -> Identity:
    """All that the figures depend on. `sections` names any further sections of the settings to record."""
    return identity_of(loaded.day.settings, loaded.digests, *sections)


def identity_of(settings: Settings, digests: dict[str, str], *sections: str) -> Identity:
    """The identity of a day that need not have been loaded."""
    return {
        "valuation_date": str(settings.valuation_date),
        "settings": settings.recorded(*sections),
        "calendar": _holidays(settings),
        "inputs": digests,
        "build": BUILD,
    }


def add_ons_left_out(day: Day) -> dict[str, str]:
    """The figures that the day's inputs do not support, and why."""
    reasons: dict[str, str] = {}
    for component in COMPONENTS:
        why = component.why_left_out(day) if component.why_left_out else None
        if why:
            money_columns = [name for name, content in component.columns.items() if content == "money"]
            reasons |= dict.fromkeys([*money_columns, component.name], why)
    return reasons


def readings(findings: Findings) -> Readings:
    """How each file was read, as the summary keeps it."""
    return {file: asdict(reading) for file, reading in sorted(findings.readings.items())}


def provenance(loaded: LoadedDay) -> Provenance:
    """Where the day came from, and how it was read and run."""
    day = loaded.day
    versions = loaded.runner.worker_versions
    grid: GridUsed = {"runner": loaded.runner.description, "account_blocks": len(loaded.books)}
    if versions:
        grid["worker_versions"] = dict(versions)
    return {
        "day": day.name,
        "synthetic": day.settings.synthetic,
        "counts": {
            "accounts": loaded.accounts,
            "positions": loaded.positions,
            "contracts": len(day.market.contracts),
            "members": len(loaded.members.names),
            "scenarios": len(day.scenarios.names),
        },
        "grid": grid,
        "timings": loaded.runner.timings,
        "not_computed": add_ons_left_out(day),
        "readings": readings(day.findings),
        "files_ignored": sorted(set(day.findings.files_ignored)),
        "warnings": list(dict.fromkeys([*day.settings.caveats, *day.findings.warnings, *library_warnings(versions)])),
    }
