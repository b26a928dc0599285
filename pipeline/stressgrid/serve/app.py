"""The routes: each view as a page, as a download or as JSON."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from fastapi import FastAPI, Request
from fastapi.responses import HTMLResponse, JSONResponse, Response
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from stressgrid.base.currency import currency_name, currency_of, in_currency
from stressgrid.base.errors import InputError, Problem, RunError
from stressgrid.base.storage import without_secrets
from stressgrid.report.blocks import Rows, whole_rows
from stressgrid.report.page import first_screen, split_at_figures
from stressgrid.results.column_kinds import title_of
from stressgrid.serve import form, links, listing
from stressgrid.serve.listing import DOWNLOAD_TYPES, Listing
from stressgrid.serve.query import Query
from stressgrid.serve.views import View, Views

_TEMPLATES = Environment(
    loader=ChoiceLoader([PackageLoader("stressgrid.serve"), PackageLoader("stressgrid.report")]),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["split_at_figures"] = split_at_figures
_STATIC = {"/style.css": ("serve.css", "text/css"), "/suggest.js": ("suggest.js", "text/javascript")}
_MENU = {
    "/": "Verdict",
    "/scenarios": "Scenarios",
    "/groups": "Groups",
    "/members": "Members",
    "/accounts": "Accounts",
    "/whatif": "What if",
}


def _query(request: Request) -> Query:
    return Query.of(request.url.path, request.query_params.multi_items())


def _json(view: View, listed: Listing | None) -> Response:
    if listed is not None:
        rows = listed.shown.astype(object).where(lambda cells: cells.notna(), None).to_dict("records")
        return JSONResponse({"rows": rows, "total": len(listed), "page": listed.page, "pages": listed.pages})
    assert view.result is not None
    return JSONResponse({"summary": view.result.summary, "tables": list(view.tables)})


class _Pages:
    """`day_arguments` are the command line's own, which say which day this is."""

    def __init__(self, views: Views, day_arguments: Sequence[str]) -> None:
        self._views = views
        self._day_arguments = day_arguments

    def _html(
        self,
        request: Request,
        view: View,
        listed: Listing | None = None,
        problems: Sequence[Problem] = (),
        status: int = 200,
    ) -> Response:
        query = _query(request)
        question = query.without(*listing.PARAMETERS)
        is_one_table = bool(query.all("table"))
        has_form = query.path == "/whatif" and not is_one_table
        by_field: dict[str | None, list[str]] = {}
        for problem in problems:
            flag = form.field_at_fault(problem, query) if has_form else None
            told = f"{problem.value}: {problem.cause}" if flag and problem.value else str(problem)
            by_field.setdefault(flag, []).append(without_secrets(told))
        summary = self._views.run.summary
        page = _TEMPLATES.get_template("serve.html").render(
            nonce=request.state.nonce,
            menu=_MENU | ({"/review": "Review"} if self._views.has_review else {}),
            day=summary,
            currency=currency_name(currency_of(summary)),
            query=query,
            question=question,
            view=view,
            is_one_table=is_one_table,
            screen=None if is_one_table or view.result is None else first_screen(view.result.summary),
            listed=listed,
            listed_rows=None if listed is None else whole_rows(listed.shown, listed.name, most=None),
            fields=form.FIELDS if has_form else (),
            command=form.command_for(query, self._day_arguments),
            problems=by_field,
            link=partial(self._link, query, view),
            title_of=title_of,
        )
        return HTMLResponse(page, status)

    def _link(self, query: Query, view: View, rows: Rows, row: int, column: int) -> str | None:
        # Another day's names, or a figure that a question changed, would open the wrong parts.
        if not rows.records or query.path == "/review" or (query.path == "/whatif" and rows.numeric[column]):
            return None
        record: Mapping[str, Any] = rows.records[row]
        if query.path == "/whatif" or rows.table in ("blind_spots", "probes", "shocks"):
            record = {name: value for name, value in record.items() if name != "scenario"}
        if query.path == "/account" and rows.table == "stress":
            record = {**record, "account": query.needed("name")}
        elif query.path == "/account":
            return None
        link = links.link_of(record, rows.columns[column], is_figure=rows.numeric[column], scenario=view.scenario)
        return None if link == str(query) else link

    def _answer(self, request: Request) -> Response:
        query = _query(request)
        _, parameters = self._views.pages[query.path]
        query.require_only([*parameters, *listing.PARAMETERS])
        is_api = query.path.startswith("/api/")
        if query.path == "/whatif" and not query.pairs:
            return self._html(request, View("What if", {}))
        view = self._views.view(query.without(*listing.PARAMETERS))
        table = query.get("table") or view.listed
        if table is None:
            query.require_only([*parameters, "table"])
        listed = None if table is None else Listing.of(view.tables, table, query)
        if listed is not None and (kind := query.get("download")):
            content = listed.download(kind)
            # The name is one of our own tables', and never the user's text.
            saved_as = {"Content-Disposition": f'attachment; filename="{listed.name}.{kind}"'}
            return Response(content, media_type=DOWNLOAD_TYPES[kind], headers=saved_as)
        return _json(view, listed) if is_api else self._html(request, view, listed)

    def _refused(self, request: Request, problems: Sequence[Problem], status: int) -> Response:
        if request.url.path.startswith("/api/"):
            return JSONResponse({"problems": [asdict(problem) for problem in problems]}, status)
        title = "What if" if request.url.path == "/whatif" else "This cannot be shown"
        return self._html(request, View(title, {}), problems=problems, status=status)

    def _or_refusal(self, answer: Callable[[Request], Response], request: Request) -> Response:
        try:
            return answer(request)
        except InputError as error:
            return self._refused(request, error.problems, 400)
        except RunError as error:
            return self._refused(request, [Problem("the day", None, None, None, without_secrets(str(error)))], 503)

    def _names(self, request: Request) -> Response:
        query = _query(request)
        query.require_only(["kind", "find"])
        return JSONResponse({"names": self._views.catalogue.names(query.needed("kind"), query.get("find") or "")})

    def page(self, request: Request) -> Response:
        with in_currency(currency_of(self._views.run.summary)):
            return self._or_refusal(self._answer, request)

    def names(self, request: Request) -> Response:
        return self._or_refusal(self._names, request)


def _static(request: Request) -> Response:
    template, media_type = _STATIC[request.url.path]
    return Response(_TEMPLATES.get_template(template).render(), media_type=media_type)


def make_app(views: Views, day_arguments: Sequence[str]) -> FastAPI:
    # FastAPI's own documentation pages would fetch their scripts from a network.
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    pages = _Pages(views, day_arguments)
    for path in views.pages:
        app.get(path)(pages.page)
    for path in _STATIC:
        app.get(path)(_static)
    app.get("/api/v1/names")(pages.names)
    return app
