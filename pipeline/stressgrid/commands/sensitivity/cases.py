"""The parameters that can be varied, and the cases that their values make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, get_args

from stressgrid.base.errors import Findings, InputError, refusal
from stressgrid.base.settings import Calibration, PortfolioVar, Settings
from stressgrid.commands.common import require
from stressgrid.reading.settings_files import read_settings
from stressgrid.results.summaries import AS_SET

SPREAD_MARGIN_SCALE = "spread_margin_scale"
_LARGEST_SCALE = 100


class Parameter(NamedTuple):
    """`setting` is its name in `calibration`, and in `portfolio_var` if that has it too.

    `usual` has the values that are tried when none are given. `method` is the one calibration method whose IMRs
    depend on it, if the other's do not.
    """

    setting: str | None
    usual: tuple[Any, ...]
    method: str | None = None


PARAMETERS = {
    "confidence": Parameter("confidence_pct", (99, 99.5, 99.7), method="var"),
    "lookback": Parameter("lookback_days", (500, 750, 1000), method="var"),
    "risk_parameter": Parameter("risk_parameter", (3, 3.5, 4), method="volatility"),
    "long_term_days": Parameter("long_term_days", (250, 750), method="volatility"),
    "horizon": Parameter("horizon_days", (1, 2, 5)),
    SPREAD_MARGIN_SCALE: Parameter(None, (0.5, 1, 2)),
    "every_days": Parameter("every_days", (1, 10)),
    "procyclicality": Parameter("procyclicality", get_args(Calibration.model_fields["procyclicality"].annotation)),
}


@dataclass(frozen=True)
class Case:
    """The day's settings with one parameter changed. `value` is as the tables show it."""

    parameter: str
    value: str
    settings: Settings
    spread_margin_scale: float = 1

    def __str__(self) -> str:
        return f"{self.parameter} = {self.value}"

    @classmethod
    def as_set(cls, settings: Settings) -> "Case":
        return cls(parameter=AS_SET, value="", settings=settings)

    def same_model(self, other: "Case") -> bool:
        return self.settings == other.settings and self.spread_margin_scale == other.spread_margin_scale


def _text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"


def _case(settings: Settings, parameter: str, value: Any) -> Case:
    setting = PARAMETERS[parameter].setting
    if setting is None:
        in_range = isinstance(value, Real) and 0 <= float(value) <= _LARGEST_SCALE
        require(in_range, parameter, f"this must be a number from 0 to {_LARGEST_SCALE}", value)
        return Case(parameter=parameter, value=_text(value), settings=settings, spread_margin_scale=float(value))
    # A value is refused just as it would be in a settings file.
    try:
        checked = getattr(read_settings((), {"calibration": {setting: value}}).calibration, setting)
    except InputError as error:
        raise refusal(parameter, error.problems[0].cause, value) from None
    require(checked is not None, parameter, "a value is blank")
    sections = {"calibration": settings.calibration, "portfolio_var": settings.portfolio_var}
    changed = {
        name: section.model_copy(update={setting: checked})
        for name, section in sections.items()
        if setting in type(section).model_fields
    }
    return Case(parameter=parameter, value=_text(checked), settings=settings.model_copy(update=changed))


def cases_of(settings: Settings, values: Mapping[str, Sequence[Any]]) -> list[Case]:
    """A case for each distinct value of each parameter."""
    cases = {}
    for parameter, listed in values.items():
        require(not isinstance(listed, str | Real), parameter, "this must be a list of values", listed)
        for value in listed:
            case = _case(settings, parameter, value)
            cases[parameter, case.value] = case
    return list(cases.values())


def usual_cases(settings: Settings, *, by_price: bool, by_curve: bool) -> list[Case]:
    """The cases of each parameter that the book's margin depends on."""
    values = {}
    for name, parameter in PARAMETERS.items():
        moves_imrs = by_price and parameter.method in (None, settings.calibration.method)
        moves_var = by_curve and parameter.setting in PortfolioVar.model_fields
        if moves_imrs or moves_var:
            values[name] = parameter.usual
    return cases_of(settings, values)


def warn_of_unused(cases: Sequence[Case], findings: Findings, *, by_price: bool) -> None:
    """A flat line for a parameter that the model does not use would pass for a model that is robust to it."""
    for case in cases:
        parameter = PARAMETERS[case.parameter]
        method = case.settings.calibration.method
        if not by_price and parameter.setting not in PortfolioVar.model_fields:
            findings.warn(f"the whole book is under portfolio VaR, which does not depend on {case.parameter}")
        elif by_price and parameter.method not in (None, method):
            findings.warn(
                f"calibration.method is {method}, whose IMRs do not depend on {case.parameter}, so its cases say "
                f"nothing of them; set calibration.method = {parameter.method} to test it"
            )
