"""The plan of an unfinished run, and whether a later run may take up its work."""

import json
import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from stressgrid.base.errors import refusal, some
from stressgrid.base.storage import Location
from stressgrid.results.lock import Lock
from stressgrid.results.record import damage, file_digest, summary_digest
from stressgrid.results.result import Result, open_folder

# The run's identity, with its number of account `blocks`, the name of its `draft` folder and a digest of all these.
Plan = dict[str, Any]


def write_plan(file: Location, identity: Mapping[str, Any], blocks: int, lock: Lock) -> Plan:
    # The draft has a folder of its own, so that a task left over from an earlier run cannot write into this one.
    plan = {**identity, "blocks": blocks, "draft": uuid.uuid4().hex}
    plan["summary_digest"] = summary_digest(plan)
    lock.write(file, json.dumps(plan).encode())
    return plan


def read_plan(file: Location) -> Plan | None:
    """A damaged plan gives None, and its work is done again."""
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        plan: Plan = json.loads(file.read())
        if plan["summary_digest"] == summary_digest(plan):
            return plan
    return None


def changes(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """What differs between two identities, in words."""
    if "inputs" not in before or "settings" not in before:
        return ["the command"]
    changed = []
    for name in before["inputs"] | now["inputs"]:
        if before["inputs"].get(name) != now["inputs"].get(name):
            changed.append(name)
    for name, value in now["settings"].items():
        if before["settings"].get(name) != value:
            changed.append(f"settings ({name})")
    if "calendar" in before and before["calendar"] != now.get("calendar"):
        changed.append("the holiday calendar")
    if before.get("build") != now.get("build"):
        changed.append("the version of stressgrid")
    return changed


def require_unchanged(out: Location, *, before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    """Refuse to resume if anything that the figures depend on differs between the two identities."""
    if changed := changes(before, now):
        raise refusal(out, f"cannot resume, because these have changed: {some(changed)}; start again with --overwrite")


def open_intact(out: Location) -> Result:
    """Open a finished result, having checked every one of its files."""
    result = open_folder(out)
    for path, recorded in result.summary.get("digests", {}).items():
        if file_digest(out / path) != recorded:
            raise damage(out / path, "this file is missing or damaged; remove it and start again with --overwrite")
    return result
