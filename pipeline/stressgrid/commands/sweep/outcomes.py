"""One day's margins and losses at each IMR scale and threshold, redoing only what each of them changes.

Positions are read, contracts revalued and the LPAO found once. An IMR scale redoes the base margin model and the
stress tiles. A threshold redoes only the accounts that pay the large exposure add-on.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd
from dask.delayed import Delayed

from stressgrid.commands.daily.verdicts import FundTest
from stressgrid.commands.size.fund_to_pass import GroupLosses
from stressgrid.grid.book import Book
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.losses import MemberLosses, add_losses
from stressgrid.grid.margins import Margins, Terms, base_margins, margin_terms, with_our_models
from stressgrid.grid.required_margin import Scaling, with_scale
from stressgrid.grid.runner import fold, task
from stressgrid.market.market import Market
from stressgrid.results.fund_columns import COVER_COLUMNS
from stressgrid_engine.fund import cover_default, sum_by


@dataclass(frozen=True, order=True)
class MarginCase:
    """The swept settings that change margins. The large exposure threshold is in rands."""

    imr_scale: float
    threshold: float


@dataclass(frozen=True)
class Outcome:
    """One day in one case. Money is cents, and `requirements` has the worst scenario's for each cover."""

    date: datetime.date | None
    case: MarginCase
    members: pd.DataFrame
    losses: GroupLosses
    requirements: dict[str, int]

    @property
    def initial_margin(self) -> int:
        return int(self.members["initial_margin"].sum())


def _scaled_terms(market: Market, *, scale: float) -> Terms:
    """The liquidity data is left out, since the LPAO does not depend on the IMR and is already known."""
    return margin_terms(replace(market, settings=with_scale(market.settings, scale), liquidity=None))


def _rescaled(book: Book, base: Margins, terms: Terms) -> Margins:
    return base.with_models_of(base_margins(with_our_models(book), terms))


def _member_margins(book: Book, margins: Margins) -> pd.Series:
    names, member = book.members
    return pd.Series(sum_by(margins.initial, member, len(names)), index=names.to_pylist())


def _total(*blocks: pd.Series) -> pd.Series:
    return pd.concat(blocks).groupby(level=0).sum()


def _at_scale(loaded: LoadedDay, as_set: list[Delayed], scale: float) -> list[Delayed]:
    """Each block's base margins at `scale`, from those at the day's own setting."""
    if scale == loaded.day.settings.margin.imr_scale:
        return as_set
    terms = task(_scaled_terms, loaded.market, scale=scale)
    return [task(_rescaled, book, base, terms) for book, base in zip(loaded.books, as_set, strict=True)]


def _outcome(loaded: LoadedDay, case: MarginCase, margin: pd.Series, losses: MemberLosses) -> Outcome:
    names = loaded.members.names.to_pylist()
    test = FundTest.of(losses, loaded.day.settings.fund)
    shown = len(loaded.day.scenarios.names) + test.is_tightest_with_no_move
    members = {
        "initial_margin": margin.reindex(names, fill_value=0),
        "worst_uncovered_loss": test.uncovered[:, :shown].max(axis=1),
    }
    return Outcome(
        date=loaded.day.settings.valuation_date,
        case=case,
        members=pd.DataFrame(members),
        losses=GroupLosses(test.group_losses, row=dict(zip(names, loaded.members.group.tolist(), strict=True))),
        requirements={name: int(cover_default(test.group_losses, name).loss.max()) for name in COVER_COLUMNS},
    )


def margins_as_set(loaded: LoadedDay) -> list[Delayed]:
    """Each block's base margins at the day's own settings, kept on the workers."""
    blocks = [task(base_margins, book, loaded.terms) for book in loaded.books]
    return list(loaded.runner.run("Sweeping", fetch={}, keep={"base": blocks})["base"])


def day_outcomes(
    loaded: LoadedDay, as_set: list[Delayed], *, scales: Sequence[float], thresholds: Sequence[float]
) -> list[Outcome]:
    """An outcome for each scale and threshold, all computed in one graph."""
    graph = StressGraph(loaded, loaded.day.scenarios.tested)
    cases = []
    margin_tasks = []
    loss_tasks = []
    for scale in scales:
        bases = _at_scale(loaded, as_set, scale)
        first_passes = [graph.first_pass(book, base) for book, base in zip(loaded.books, bases, strict=True)]
        scaling = Scaling.of(loaded.day, scale) if loaded.held.any_required and scale != 1 else None
        for threshold in thresholds:
            options = loaded.day.settings.large_exposure.model_copy(update={"threshold": threshold})
            if scaling:
                # The change in our margin includes the add-on, so a required margin's move depends on the threshold.
                blocks = zip(loaded.books, bases, strict=True)
                bases = [task(Margins.with_required_of, base, scaling.applied(book, options)) for book, base in blocks]
                first_passes = [graph.first_pass(book, base) for book, base in zip(loaded.books, bases, strict=True)]
            block_margins = []
            block_losses = []
            for book, base, tiles in zip(loaded.books, bases, first_passes, strict=True):
                margins, losses = graph.second_pass(book, base, tiles, options)
                block_margins.append(task(_member_margins, book, margins))
                block_losses.append(losses)
            cases.append(MarginCase(imr_scale=scale, threshold=threshold))
            margin_tasks.append(task(_total, *block_margins))
            loss_tasks.append(fold(add_losses, block_losses))
    found = loaded.runner.run("Sweeping", fetch={"margins": margin_tasks, "losses": loss_tasks})
    return [
        _outcome(loaded, case, margin, graph.by_member(losses))
        for case, margin, losses in zip(cases, found["margins"], found["losses"], strict=True)
    ]
