"""Warnings about price histories. One cause in many series is one message, with a count."""

from collections.abc import Mapping, Sequence

from stressgrid.base.errors import Findings, some


def subject(names: Sequence[str], singular: str, plural: str) -> str:
    """The start of a sentence about one underlying or many, up to its verb."""
    if len(names) == 1:
        return f"{names[0]} {singular}"
    return f"{len(names):,} underlyings ({some(names, 12)}) {plural}"


def warn_of_events(findings: Findings, what: str, by_series: Mapping[str, Sequence[object]], fate: str) -> None:
    """`by_series` says when `what` happened in each series, and `fate` what was done about it."""
    found = {name: events for name, events in by_series.items() if len(events)}
    total = sum(len(events) for events in found.values())
    counted = f"{total:,} {what}{'s' if total > 1 else ''}"
    if len(found) == 1:
        name, events = next(iter(found.items()))
        findings.warn(f"{name}: {counted} ({some(events, 6)}) {fate}")
    elif found:
        most_first = sorted(found.items(), key=lambda item: -len(item[1]))
        examples = [f"{len(events):,} in {name}, the first on {events[0]}" for name, events in most_first[:4]]
        more = f"; and {len(found) - len(examples):,} more series" if len(found) > len(examples) else ""
        findings.warn(f"{len(found):,} series have {counted} ({'; '.join(examples)}{more}) {fate}")


def warn_of_proxies(findings: Findings, proxy_of: Mapping[str, str], purpose: str) -> None:
    """One warning for each proxy, however many underlyings take it."""
    for proxy in dict.fromkeys(proxy_of.values()):
        names = [name for name, taken in proxy_of.items() if taken == proxy]
        findings.warn(f"{subject(names, 'takes its', 'take their')} proxy {proxy} {purpose}")
