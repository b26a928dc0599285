"""The `sensitivity` command: a rolling backtest for each value of each parameter, on one reading of the inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from stressgrid.base.errors import Findings, InputError, some
from stressgrid.base.storage import PathLike
from stressgrid.commands.backtest.histories import Histories, main_model, needs_for_histories
from stressgrid.commands.backtest.periods import RollingModel
from stressgrid.commands.backtest.windows import Windows
from stressgrid.commands.calibrate.vectors import CurvesLike
from stressgrid.commands.common import Overrides, identity, provenance, require, with_cluster
from stressgrid.commands.sensitivity.cases import SPREAD_MARGIN_SCALE, Case, cases_of, usual_cases, warn_of_unused
from stressgrid.commands.sensitivity.outcomes import CaseOutcome, Trial, run_trials
from stressgrid.commands.sensitivity.spreads import warn_of_untested_spreads
from stressgrid.commands.sensitivity.tables import case_tables, shared_starts
from stressgrid.grid.intake import LoadedDay, open_day
from stressgrid.market.day import DayLike, find_day
from stressgrid.market.history import HistoryLike
from stressgrid.reading.settings_files import Configs
from stressgrid.results.columns import from_frame
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid.results.summaries import SensitivitySummary

if TYPE_CHECKING:
    from distributed import Client


class _Trials:
    """Makes cases ready to run. What a case finds that the day as set did not is told under the case's name."""

    def __init__(self, loaded: LoadedDay, histories: Histories) -> None:
        self._loaded = loaded
        self._histories = histories
        self._windows: dict[int, Windows] = {}
        self.as_set = self._ready(Case.as_set(loaded.day.settings), loaded.day.findings)

    def _ready(self, case: Case, findings: Findings) -> Trial:
        day = replace(self._loaded.day, settings=case.settings, findings=findings)
        horizon = main_model(replace(self._loaded, day=day)).horizon_days
        if horizon not in self._windows:
            self._windows[horizon] = self._histories.windows(day, horizon)
        model = RollingModel.of(day, self._histories, self._windows[horizon])
        return Trial(case=case, model=model, moves=self._histories.moves(day, model.windows))

    def of(self, case: Case) -> Trial:
        if case.same_model(self.as_set.case):
            return self.as_set
        findings = Findings()
        try:
            trial = self._ready(case, findings)
        except InputError as error:
            raise InputError([replace(each, cause=f"with {case}, {each.cause}") for each in error.problems]) from None
        told = self._loaded.day.findings
        # The same warning with other counts of windows is not told again.
        known = {_without_figures(warning) for warning in told.warnings}
        for warning in findings.warnings:
            if _without_figures(warning) not in known:
                told.warn(f"with {case}, {warning}")
        return trial


def _without_figures(warning: str) -> str:
    return "".join(filter(str.isalpha, warning))


def _is_short(windows: int, as_set: int) -> bool:
    return 2 * windows < as_set


def _usual_trials(trials: _Trials, cases: Sequence[Case]) -> tuple[list[tuple[Case, Trial]], list[str]]:
    """The usual cases that the history can support, and why each of the others is left out."""
    kept = []
    left_out = []
    most = len(trials.as_set.model.windows)
    for case in cases:
        try:
            trial = trials.of(case)
        except InputError as error:
            left_out.append(error.problems[0].cause)
            continue
        if _is_short(len(trial.model.windows), most):
            left_out.append(f"with {case}, the history is enough for only {len(trial.model.windows):,} windows")
        else:
            kept.append((case, trial))
    return kept, left_out


def _warn_of_short_period(
    cases: Sequence[Case], outcomes: Sequence[CaseOutcome], shared: int, findings: Findings
) -> None:
    as_set = len(outcomes[0].windows)
    if _is_short(shared, as_set):
        fewest = min(len(outcome.windows) for outcome in outcomes)
        shortest = [str(case) for case, each in zip(cases, outcomes, strict=True) if len(each.windows) == fewest]
        findings.warn(
            f"the cases share only {shared:,} of the {as_set:,} windows that the day's own settings test, so the "
            f"comparison may miss the worst of the history; give a longer history, or leave out {some(shortest)}"
        )


def sensitivity(
    day: DayLike,
    out: PathLike | None = None,
    *,
    history: HistoryLike | None = None,
    curves: CurvesLike | None = None,
    confidences: Sequence[float] = (),
    lookbacks: Sequence[int] = (),
    risk_parameters: Sequence[float] = (),
    long_term_days: Sequence[int] = (),
    horizons: Sequence[int] = (),
    spread_margin_scales: Sequence[float] = (),
    every_days: Sequence[int] = (),
    procyclicality: Sequence[str] = (),
    config: Configs = (),
    settings: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> Result:
    """Find how the coverage and the cost of margin depend on its parameters, which are varied one at a time.

    Each value makes a case: a rolling backtest with that value, and the day's own settings for the rest. With no
    values at all, the usual ones of each parameter are tried.

    Parameters
    ----------
    day : path or mapping of tables
        The day whose book is tested.
    out : path, optional
        The folder to write, local or on S3. Without it the result stays in memory.
    history : path or DataFrame, optional
        Daily prices, with a date column and a column for each underlying. Only a book that `curves` move needs none.
    curves : path, DataFrame, or a mapping of them by netting set, optional
        Daily curves, for contracts under portfolio VaR.
    confidences : list of float, optional
        Confidence levels of historical VaR and of portfolio VaR, in percent.
    lookbacks : list of int, optional
        Look-backs of historical VaR, in days.
    risk_parameters : list of float, optional
        Standard deviations that the volatility method covers.
    long_term_days : list of int, optional
        Look-backs of the volatility method, in days.
    horizons : list of int, optional
        Days over which both the losses and VaR are measured.
    spread_margin_scales : list of float, optional
        Factors on every class and series spread margin requirement (CSMR and SSMR).
    every_days : list of int, optional
        Weekdays from one recalibration of the IMRs to the next.
    procyclicality : list of str, optional
        Values of ``calibration.procyclicality``.
    config : path or sequence of paths, optional
        Settings files, which override the day's own.
    settings : mapping, optional
        Settings that override every file, such as ``{"calibration": {"method": "var"}}``.
    workers : int, optional
        How many local worker processes to start; 0 computes in this process. The default suits the book's size.
    scheduler : str, optional
        The address of a Dask scheduler, in place of `workers`.
    client : distributed.Client, optional
        A Dask client to use, which is left open.
    overwrite : bool, default False
        Whether to replace a result that is already in `out`.

    Returns
    -------
    Result
        `cases` has a row for the day as it is set and one for each value, over all the windows that each can test.
        `like_for_like` has the same over the windows that they all share, and is the one to compare. If the day has
        an accounts table, `members` and `members_like_for_like` give both by clearing member. Money is in rands.

    Raises
    ------
    InputError
        If a value, a setting or a table is wrong, or the history is too short for a value that was given.
    RunError
        If the cluster fails.

    Examples
    --------
    >>> import pandas as pd
    >>> history = pd.DataFrame({"date": pd.bdate_range(end="2026-02-27", periods=800), "X": [100, 101] * 400})
    >>> cases = stressgrid.sensitivity("examples/backtest/day", history=history, risk_parameters=[3, 4]).cases
    >>> cases["parameter"].tolist()
    ['as_set', 'risk_parameter', 'risk_parameter']
    """
    require(history is not None or curves is not None, "history", "give a history of prices, or of curves, to test on")
    files = find_day(day, config, with_cluster(settings, workers, scheduler))
    values = {
        "confidence": confidences,
        "lookback": lookbacks,
        "risk_parameter": risk_parameters,
        "long_term_days": long_term_days,
        "horizon": horizons,
        SPREAD_MARGIN_SCALE: spread_margin_scales,
        "every_days": every_days,
        "procyclicality": procyclicality,
    }
    given = cases_of(files.settings, values)
    curve_files = list(curves.values()) if isinstance(curves, Mapping) else curves
    with (
        Output(out, files.settings, overwrite, inputs=[day, history, curve_files, config]) as output,
        open_day(files, client, partial(needs_for_histories, is_rolling=True)) as loaded,
    ):
        findings = loaded.day.findings
        histories = Histories.read(loaded, history, curves, is_rolling=True)
        by_price = histories.prices is not None
        trials = _Trials(loaded, histories)
        left_out: list[str] = []
        if given:
            varied = [(case, trials.of(case)) for case in given]
            warn_of_unused(given, findings, by_price=by_price)
        else:
            usual = usual_cases(files.settings, by_price=by_price, by_curve=bool(histories.curves))
            varied, left_out = _usual_trials(trials, usual)
        cases = [trials.as_set.case, *(case for case, _ in varied)]
        is_scaled = any(case.spread_margin_scale != 1 for case in cases)
        warn_of_untested_spreads(loaded, histories, trials.as_set.moves, is_scaled=is_scaled)

        members = loaded.members.names if "accounts" in loaded.day.sources else None
        changed = [trial for _, trial in varied if trial is not trials.as_set]
        shared = shared_starts([trial.model.windows for trial in (trials.as_set, *changed)])
        require(len(shared) > 0, "history", "the cases have no window in common; give a longer history, or fewer cases")
        as_set, *others = run_trials(loaded, histories, [trials.as_set, *changed], members)
        in_turn = iter(others)
        outcomes = [as_set, *(as_set if trial is trials.as_set else next(in_turn) for _, trial in varied)]
        _warn_of_short_period(cases, outcomes, len(shared), findings)

        names = [] if members is None else members.to_pylist()
        own, members_own = case_tables(cases, outcomes, names)
        alike, members_alike = case_tables(cases, outcomes, names, shared)
        tables = {"cases": own, "like_for_like": alike}
        if members is not None:
            tables |= {"members": members_own, "members_like_for_like": members_alike}
        summary: SensitivitySummary = {
            **identity(loaded, "history", "calibration"),
            **provenance(loaded),
            "inputs": loaded.digests | histories.digests,
            "cases": len(cases),
            "cases_left_out": left_out,
            "confidence_pct": main_model(loaded).confidence_pct,
            "horizon_days": main_model(loaded).horizon_days,
            "shared_windows": len(shared),
            "first_date": str(alike["first_date"].iloc[0]),
            "last_date": str(alike["last_date"].iloc[0]),
            "coverage_pct": float(alike["coverage_pct"].iloc[0]),
            "mean_margin": float(alike["mean_margin"].iloc[0]),
            "largest_shortfall": float(alike["largest_shortfall"].iloc[0]),
            "coverage_range_pct": [float(alike["coverage_pct"].min()), float(alike["coverage_pct"].max())],
            "margin_range": [float(alike["mean_margin"].min()), float(alike["mean_margin"].max())],
            "whole_period": {
                "windows": len(as_set.windows),
                "coverage_pct": float(own["coverage_pct"].iloc[0]),
                "largest_shortfall": float(own["largest_shortfall"].iloc[0]),
            },
        }
        if members is None:
            summary["not_computed"]["members"] = "there is no accounts table"
        output.begin()
        return output.finish("sensitivity", summary, {name: from_frame(table) for name, table in tables.items()})
