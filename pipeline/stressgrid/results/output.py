"""Where a command's result goes: a draft inside OUT that becomes the result only when it is whole."""

import platform
import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextvars import Token
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from types import TracebackType
from typing import Any, Self

import pyarrow as pa

from stressgrid.base.currency import HOME_CURRENCY, one_currency
from stressgrid.base.errors import InputError, RunError, refusal, refuse_warnings, some
from stressgrid.base.progress import log
from stressgrid.base.settings import Settings
from stressgrid.base.storage import Location, PathLike, locate
from stressgrid.results import lock, ownership, publish
from stressgrid.results.columns import parquet_bytes
from stressgrid.results.own_files import is_link
from stressgrid.results.ownership import PLAN
from stressgrid.results.parts import Parts
from stressgrid.results.record import FORMAT_VERSION, SUMMARY, Summary, digest, read_summary, summary_digest
from stressgrid.results.result import DRAFT, PREVIOUS, Result
from stressgrid.results.resuming import Plan, open_intact, read_plan, require_unchanged, write_plan
from stressgrid.results.summaries import Envelope

_LIBRARIES = ("stressgrid", "numpy", "numba", "pandas", "pyarrow", "dask", "holidays")


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}


def _remove_drafts(out: Location, held: lock.Lock) -> None:
    """The plan goes first, so that no later run takes up a draft that is being deleted."""
    for entry in sorted((out / DRAFT).entries(), key=lambda entry: entry.name != PLAN):
        held.remove(out / DRAFT / entry.name)
    (out / DRAFT).prune()


class Output:
    """With no `out`, the result stays in memory. `inputs` are the arguments that the command reads.

    Inside its `with` block, amounts are put into words in the result's currency.
    """

    def __init__(
        self,
        out: PathLike | None,
        settings: Settings,
        overwrite: bool = False,
        resume: bool = False,
        *,
        inputs: Sequence[object] = (),
    ) -> None:
        self.out = None if out is None else locate(out, settings.storage)
        self.draft: Location | None = None
        self._overwrite = overwrite
        self._resume = resume
        self._strict = settings.strict
        self._currency = settings.currency
        self._outer_currency: Token[str] | None = None
        self._lock: lock.Lock | None = None
        self._started = time.perf_counter()
        self._parts: dict[str, int] = {}
        self._inputs = ownership.input_locations(inputs, settings.storage) if self.out else []
        self._plan = self._require_writable(self.out) if self.out else None

    def _require_writable(self, out: Location) -> Plan | None:
        """Refuse a folder that may not be written; give the plan of an unfinished run if it is to be resumed."""
        entry = out.entry()
        if entry and not entry.is_folder:
            raise refusal(out, "this is a file, not a folder")
        names = {entry.name for entry in out.entries()} - {lock.FOLDER}
        finished = read_summary(out)
        ownership.require_working_folders_ours(out)
        records = [finished] if finished else ownership.interrupted_records(out)
        recorded = sorted({name for record in records for name in record["files"]})
        others = sorted(names.difference(recorded))
        if any(name.lower().startswith(("instruments.", "positions.")) for name in others):
            raise refusal(out, "this folder holds a day's inputs; choose another for the results")
        ownership.require_apart(out, self._inputs, [SUMMARY, *recorded])
        if SUMMARY in names and is_link(out / SUMMARY):
            raise ownership.not_ours(out / SUMMARY)
        unfinished = (out / DRAFT / PLAN).entry()
        resumable = self._resume and (finished or unfinished)
        is_occupied = names - {DRAFT} or unfinished
        if is_occupied and not self._overwrite and not resumable:
            resume = " or --resume to finish it" if unfinished else ""
            raise refusal(out, f"this folder already exists; pass --overwrite to replace what it holds{resume}")
        foreign = [name for name in others if name.endswith((".parquet", "report.html"))]
        if foreign and not (records or unfinished):
            raise refusal(out, f"no run wrote {some(foreign)}, which could be replaced; choose another folder")
        if self._overwrite or unfinished:
            ownership.require_ours(out, recorded, records)
        return read_plan(out / DRAFT / PLAN) if self._resume and unfinished else None

    def take_currency(self, named: Iterable[tuple[str, str]]) -> None:
        """Make the result in the currency of the days or results that it is made from, which must all share it."""
        self._currency = one_currency(named)
        if self._outer_currency:
            HOME_CURRENCY.set(self._currency)

    @property
    def blocks(self) -> int | None:
        """How many account blocks the run being resumed had."""
        return self._plan["blocks"] if self._plan else None

    def begin(self, identity: Mapping[str, Any] = {}, blocks: int = 0) -> Result | None:
        """Claim the folder, once the inputs are known to be sound.

        A run that can be resumed gives its `identity`, and gets back the result if it had already finished.
        """
        out = self.out
        if out is None:
            return None
        self._lock = lock.Lock(out)
        self._lock.acquire()
        plan = self._require_writable(out)
        publish.recover(out, self._lock)
        finished = read_summary(out)
        if self._resume and plan is None and (out / DRAFT / PLAN).entry():
            log.info("%s is damaged or from another version, so its work is not used", out / DRAFT / PLAN)
        earlier = plan or (finished if self._resume and not self._overwrite else None)
        if earlier:
            require_unchanged(out, before=earlier, now=identity)
        if earlier and not plan:
            if self._strict:
                refuse_warnings(earlier["warnings"])
            return open_intact(out)
        if plan is None or plan["blocks"] != blocks:
            _remove_drafts(out, self._lock)
            plan = write_plan(out / DRAFT / PLAN, identity, blocks, self._lock)
        self.draft = out / DRAFT / uuid.UUID(plan["draft"]).hex
        return None

    def parts(self, name: str, blocks: int) -> Parts:
        self._parts[name] = blocks
        return Parts(self.draft and self.draft / f"{name}.parquet")

    def _part_digests(self, draft: Location, held: lock.Lock) -> dict[str, str]:
        digests = {}
        for name, blocks in self._parts.items():
            folder = draft / f"{name}.parquet"
            wanted = {Parts.part(block) for block in range(blocks)}
            found = {entry.name for entry in folder.entries()}
            if not wanted <= found:
                raise RunError(
                    f"the workers' parts of {name} are not in {self.out}; workers need a shared folder or S3"
                )
            for leftover in found - wanted:
                held.remove(folder / leftover)
            for block in range(blocks):
                checked = Parts(folder).checked_digest(block)
                if checked is None:
                    raise RunError(f"{folder / Parts.part(block)} was damaged after it was written; run again")
                digests[f"{folder.name}/{Parts.part(block)}"] = checked
        return digests

    def finish(
        self,
        kind: str,
        summary: Mapping[str, Any],
        tables: Mapping[str, pa.Table],
        parts: Mapping[str, Sequence[pa.Table | None]] = {},
        *,
        documents: Mapping[str, bytes] = {},
    ) -> Result:
        """Complete the summary and put the result in place.

        `parts` are what `Parts.save` gave back. `documents` are further files, by names that `record.py` allows.
        """
        if self._strict:
            refuse_warnings(summary.get("warnings", []))
        in_memory = dict(tables)
        if self.draft is None:
            in_memory |= {name: pa.concat_tables(saved) for name, saved in parts.items()}
        seconds = round(time.perf_counter() - self._started, 3)
        envelope = Envelope(
            format_version=FORMAT_VERSION,
            kind=kind,
            currency=self._currency,
            versions=dict(_versions()),
            created=datetime.now(UTC).isoformat(timespec="microseconds"),
            files=[*(f"{name}.parquet" for name in (*parts, *tables)), *documents, "report.html"],
            timings={**summary.get("timings", {}), "total": seconds},
        )
        # The file opens with its version and its kind, for whoever reads it.
        whole: Summary = {"format_version": FORMAT_VERSION, "kind": kind, **summary, **envelope}
        if self.out and self.draft and self._lock:
            self._write_draft(self.draft, Result(whole, self.draft, in_memory), tables, documents, self._lock)
            publish.publish(self.draft, self.out, whole, self._lock)
            self._discard()
        return Result(whole, self.out, in_memory)

    def _write_draft(
        self,
        draft: Location,
        result: Result,
        tables: Mapping[str, pa.Table],
        documents: Mapping[str, bytes],
        held: lock.Lock,
    ) -> None:
        """Write the tables, the documents and the report, and seal the result's summary with their digests."""
        digests = self._part_digests(draft, held)
        # The report reads the workers' parts back, and checks them against these.
        result.summary["digests"] = digests
        for name, table in tables.items():
            data = parquet_bytes(table)
            held.write(draft / f"{name}.parquet", data)
            digests[f"{name}.parquet"] = digest(data)
        for name, data in documents.items():
            held.write(draft / name, data)
            digests[name] = digest(data)
        report = result.to_html().encode()
        held.write(draft / "report.html", report)
        digests["report.html"] = digest(report)
        result.summary["summary_digest"] = summary_digest(result.summary)

    def _discard(self) -> None:
        if self.out and self.draft and self._lock:
            with lock.only_takeovers():
                # The draft is what shows that a result kept aside is not the user's own copy.
                if not (self.out / PREVIOUS).entries():
                    _remove_drafts(self.out, self._lock)
                self._lock.require_held()

    def __enter__(self) -> Self:
        self._outer_currency = HOME_CURRENCY.set(self._currency)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._outer_currency:
            HOME_CURRENCY.reset(self._outer_currency)
            self._outer_currency = None
        try:
            if isinstance(error, InputError):
                self._discard()
        finally:
            if self._lock and self.out:
                self._lock.release(error)
                self.out.prune()
