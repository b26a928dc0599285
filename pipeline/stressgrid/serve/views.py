"""What each page shows. A view is a result of the library's, with the report's own sections for it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.errors import no_such, refusal
from stressgrid.base.typed_question import typed_amounts
from stressgrid.commands.questions.catalogue import Catalogue
from stressgrid.commands.questions.command import OpenDay
from stressgrid.report.blocks import Section, whole_rows
from stressgrid.report.page import sections, warning_sections
from stressgrid.results.result import Result
from stressgrid.serve import form
from stressgrid.serve.query import Query, address

# Paging or sorting a table asks its question again, so the latest answers are kept.
_ANSWERS_KEPT = 6
_ALONE = (
    "Each loss here is for a group that defaults alone. Beside a second defaulter whose paper it holds, it loses more:"
    " open a scenario to see that."
)


@dataclass(frozen=True)
class View:
    """`result` gives the headline. `listed` names a table to show whole, after the sections.

    `scenario` is the one in which a member's or an account's link opens its loss. `links` are by their words.
    """

    title: str
    tables: Mapping[str, pa.Table]
    result: Result | None = None
    sections: Sequence[Section] = ()
    listed: str | None = None
    scenario: str | None = None
    links: Mapping[str, str] = field(default_factory=dict)
    lead: str = ""


def _of_result(title: str, result: Result, *, scenario: str | None = None, links: Mapping[str, str] = {}) -> View:
    tables = {name: result._arrow(name) for name in result.tables}
    return View(
        title, tables, result, [*sections(result), *warning_sections(result.summary)], scenario=scenario, links=links
    )


def _worst_scenario(result: Result) -> str | None:
    case = result.summary["verdict"] or result.summary["cover"]
    return case["scenario"] if case else None


def _where(table: pa.Table, column: str, name: str) -> pa.Table:
    return table.filter(pc.equal(table[column], name))


class Views:
    """The pages of one loaded day, of which `run` is the daily run."""

    def __init__(self, day: OpenDay, run: Result, catalogue: Catalogue, review: Result | None) -> None:
        self.run = run
        self.catalogue = catalogue
        self._day = day
        worst = _worst_scenario(run)
        links = {f"Open the worst scenario, {worst}": address("/scenario", name=worst)} if worst else {}
        verdict = _of_result("Verdict", run, scenario=worst, links=links)
        self._tables = {
            **verdict.tables,
            "accounts": verdict.tables["accounts"].sort_by(
                [("initial_margin", "descending"), ("account", "ascending")]
            ),
            "groups": catalogue.groups,
        }
        self._verdict = View("Verdict", self._tables, run, verdict.sections, scenario=worst, links=links)
        self._review = None if review is None else _of_result("Review", review)
        # Each page, by its path, with the parameters that it takes.
        self.pages: dict[str, tuple[Callable[[Query], View], Sequence[str]]] = {
            "/": (lambda _: self._verdict, ()),
            "/scenarios": (self._listing("Scenarios", "scenarios"), ()),
            "/groups": (self._listing("Groups", "groups", _ALONE), ()),
            "/members": (self._listing("Clearing members", "members", _ALONE), ()),
            "/accounts": (self._listing("Accounts", "accounts"), ()),
            "/scenario": (self._scenario, ("name", "member", "account")),
            "/group": (self._group, ("name",)),
            "/member": (self._member, ("name",)),
            "/account": (self._account, ("name",)),
            "/whatif": (self._whatif, form.FLAGS),
            "/review": (self._reviewed, ()),
            "/api/v1/run": (lambda _: self._verdict, ()),
            "/api/v1/whatif": (self._whatif, form.FLAGS),
            "/api/v1/explain": (self._explained, ("account", "scenario", "member", "trade", "prices-of")),
        }
        self.view = lru_cache(_ANSWERS_KEPT)(self._view)

    @property
    def has_review(self) -> bool:
        return self._review is not None

    def _view(self, query: Query) -> View:
        make, _ = self.pages[query.path]
        return make(query)

    def _listing(self, title: str, table: str, lead: str = "") -> Callable[[Query], View]:
        return lambda _: View(title, self._tables, listed=table, lead=lead)

    def _reviewed(self, _: Query) -> View:
        if self._review is None:
            raise refusal("review", "start the server with --runs to see the review of stored runs")
        return self._review

    def _scenario(self, query: Query) -> View:
        name = query.needed("name")
        account = query.get("account")
        result = self._day.explain(account, scenario=name, member=query.get("member"))
        links = {"Ask what if from this scenario": address("/whatif", scenario=name)}
        if (member := result.summary["member"]) is not None:
            links["The whole scenario"] = address("/scenario", name=name)
            links[f"All of member {member}"] = address("/member", name=member)
        if account is not None:
            links[f"The margin of account {account}"] = address("/account", name=account)
        view = _of_result(f"Scenario {name}", result, scenario=name, links=links)
        shocks = self.catalogue.shocks_of(name)
        moves = [Section("Shocks", "", [whole_rows(shocks.to_pandas(), "shocks")])] if len(shocks) else []
        # What was clicked on comes first.
        wanted = "account_parts" if account is not None else "account_losses" if member is not None else None
        ordered = sorted(view.sections, key=lambda section: wanted not in section.tables)
        return View(
            view.title, {**view.tables, "shocks": shocks}, result, [*ordered, *moves], scenario=name, links=links
        )

    def _one(self, title: str, table: str, column: str, name: str, parts: str) -> View:
        """A group or a member: its own row, its losses by scenario, and the rows of `parts` that add up to it."""
        row = _where(self._tables[table], column, name)
        if not len(row):
            raise no_such(title.lower(), name, self._tables[table][column].to_pylist())
        losses = _where(self._tables["member_losses"], column, name).sort_by([("uncovered_loss", "descending")])
        tables = {table: row, "member_losses": losses, parts: _where(self._tables[parts], column, name)}
        shown = [
            Section("Totals", "", [whole_rows(row.to_pandas(), table)]),
            Section("Uncovered loss by scenario", "", [whole_rows(losses.to_pandas(), "member_losses", most=5)]),
        ]
        heading = name if name.startswith(title) else f"{title} {name}"
        return View(heading, tables, sections=shown, listed=parts, lead=_ALONE)

    def _group(self, query: Query) -> View:
        return self._one("Group", "groups", "group", query.needed("name"), parts="members")

    def _member(self, query: Query) -> View:
        return self._one("Member", "members", "clearing_member", query.needed("name"), parts="accounts")

    def _account(self, query: Query) -> View:
        name = query.needed("name")
        result = self._day.explain(name)
        margin = result.summary["margin"]
        links = {f"All of member {margin['clearing_member']}": address("/member", name=margin["clearing_member"])}
        for scenario in filter(None, dict.fromkeys([margin["worst_scenario"], self._verdict.scenario])):
            links[f"Its loss in {scenario}"] = address("/scenario", name=scenario, account=name)
        return _of_result(f"Account {name}", result, links=links)

    def _whatif(self, query: Query) -> View:
        return _of_result("What if", self._day.whatif(**form.whatif_arguments(query)))

    def _explained(self, query: Query) -> View:
        result = self._day.explain(
            query.get("account"),
            scenario=query.get("scenario"),
            member=query.get("member"),
            prices_of=query.get("prices-of"),
            **typed_amounts("trade", query.all("trade")),
        )
        return _of_result("Explanation", result)
