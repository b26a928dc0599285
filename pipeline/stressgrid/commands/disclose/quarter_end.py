"""The items that stand at the quarter's end, from its last run."""

from collections.abc import Iterator
from dataclasses import dataclass

from stressgrid.commands.disclose.cells import Cell, Row, Value
from stressgrid.commands.disclose.daily_figures import (
    FUND,
    LIQUIDITY_TEST,
    NEWER_RUN,
    TYPES,
    top_share_pct,
    total_cents,
)
from stressgrid.commands.disclose.sources import Sources
from stressgrid.report.wording import COVERS, counted
from stressgrid_engine.money import round_half_up, to_cents

# Each base margin's type of model and its name.
_MODELS = {"jspan": ("SPAN-like risk arrays", "JSPAN"), "portfolio_var": ("Historical value at risk", "Portfolio VaR")}


@dataclass(frozen=True)
class QuarterEnd:
    sources: Sources

    def cell(self, item: str, value: Value, note: str, *, need: str = "", row: Row = Row()) -> Cell:  # noqa: B008
        """With no value, the cell says its `need`."""
        date = self.sources.days[-1].date
        period = self.sources.quarter.end(date)
        if value is None:
            return Cell.needing(item, need, row, period)
        missing = {due: "a daily run" for due in period.due if due != date}
        return Cell(item, value, note, row, period, dates=[date], missing=missing, source="days.run")

    def _total(self, column: str) -> int | None:
        """Of a column of `member_business`, if every member's figure is known."""
        amounts = self.sources.business.get(column)
        return None if amounts is None or amounts.isna().any() else total_cents(amounts)

    def _waterfall(self) -> Iterator[Cell]:
        day = self.sources.days[-1]
        options = day.summary["settings"]["fund"]
        verdict = day.summary["verdict"]
        size = verdict["fund"] if verdict else options["size"]
        fund = (sum(day.contribution.values()) or None) if size is None else int(to_cents(size))
        # 0 is also the setting's default, so it cannot be told from a figure that was never given.
        skin = int(to_cents(options["skin_in_the_game"])) or None
        yield self.cell("4.1.1", skin, "The skin in the game.", need="fund.skin_in_the_game, or 0 in --given")
        for item, when in (("4.1.2", "alongside"), ("4.1.3", "after")):
            note = f"The waterfall that is tested has no capital of the clearing house's {when} the survivors'."
            yield self.cell(item, None if fund is None else 0, note, need=FUND)
        yield self.cell("4.1.4", fund, "The default fund that the run tested.", need=FUND)
        cap_pct = options["assessment_cap_pct"] if day.method["fund.recovery"] == "assessments" else 0
        committed = None if fund is None else int(round_half_up(fund * cap_pct / 100))
        note = "The fund times fund.assessment_cap_pct, or 0 where gains are haircut instead."
        yield self.cell("4.1.8", committed, note, need=FUND)
        note = "The fund and the skin in the game, as the run counted them."
        yield self.cell("4.3.15", None if fund is None else fund + (skin or 0), note, need=FUND, row=Row("PostHaircut"))
        cover = None if options["cover"] == "emir" else COVERS[options["cover"]]
        need = "a choice of Cover 1 or Cover 2, since the run tests the EMIR cover, which is neither"
        yield self.cell("4.4.1", cover, "The setting fund.cover.", need=need)
        cover = COVERS["cover2"] if day.summary.get("liquidity") else None
        yield self.cell("7.1.1", cover, "The liquidity test always fails two parties.", need=LIQUIDITY_TEST)

    def _margin(self) -> Iterator[Cell]:
        note = "Initial margin with its add-ons, without additional or extra margin. Each client is margined apart."
        for description, cents in (
            ("House_Net", self._total("house_margin")),
            ("Client_Gross", self._total("client_margin")),
            ("Client_Net", 0),
            ("Total", total_cents(self.sources.members["initial_margin"])),
        ):
            yield self.cell("6.1.1", cents, note, need=TYPES, row=Row(description))
        note = "All of the accounts' cash and securities, any excess included. Members' extra margin is left out."
        for side, prefix in (("House", "house_"), ("Client", "client_"), ("Total", "")):
            need = "a collateral figure for every account that owes margin"
            if "held_after_haircuts" not in self.sources.business:
                need = NEWER_RUN
            elif prefix and self._total("house_margin") is None:
                need = TYPES
            for when, column in (("Pre", "held_before_haircuts"), ("Post", "held_after_haircuts")):
                row = Row(f"{side}IM_{when}Haircut")
                yield self.cell("6.2.15", self._total(prefix + column), note, need=need, row=row)

    def _model(self) -> Iterator[Cell]:
        summary = self.sources.days[-1].summary
        used = [name for name in _MODELS if summary["margin"].get(name)]
        if not used or summary["margin"].get("required_margin"):
            return
        note = "The base margins that the run's accounts have."
        yield self.cell("6.4.1", "; ".join(_MODELS[name][0] for name in used), note)
        yield self.cell("6.4.3", "; ".join(_MODELS[name][1] for name in used), note)
        # JSPAN's confidence and horizon are in its IMRs, which a run takes as given.
        if used == ["portfolio_var"]:
            options = summary["settings"]["portfolio_var"]
            yield self.cell("6.4.5", options["confidence_pct"], "The setting portfolio_var.confidence_pct.")
            yield self.cell(
                "6.4.11", counted(options["horizon_days"], "day"), "The setting portfolio_var.horizon_days."
            )

    def _members(self) -> Iterator[Cell]:
        clients = self.sources.business["client_accounts"]
        clearers = None if clients.isna().any() else int((clients > 0).sum())
        yield self.cell("19.1.2", clearers, "Clearing members with a client account.", need=TYPES)
        note = "The runs treat every client account as individually segregated."
        need = TYPES if clearers is None else "a client account to take a share of"
        for number, share_pct in enumerate((100, 0, 0, 0), start=1):
            yield self.cell(f"14.1.{number}", share_pct if clearers else None, note, need=need)
        paid = self.sources.members["fund_contribution"]
        for number, count in enumerate((5, 5, 10), start=1):
            share = top_share_pct(paid, count) if paid.notna().all() and paid.any() else None
            note = f"The {count} largest clearing members' share of the contributions."
            yield self.cell(f"18.4.{number}", share, note, need="a fund_contribution column in members")

    def cells(self) -> Iterator[Cell]:
        yield from self._waterfall()
        yield from self._margin()
        yield from self._model()
        yield from self._members()
