"""What a check of a day's inputs says."""

from collections.abc import Iterator

from stressgrid.report.blocks import Notes, Section
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.readings import file_notes
from stressgrid.report.wording import Fact, number
from stressgrid.results.result import Result
from stressgrid.results.summaries import CheckSummary


def _headline(summary: CheckSummary) -> Headline:
    facts = [Fact(name.capitalize(), number(count)) for name, count in summary["counts"].items()]
    left_out: dict[str, list[str]] = {}
    for name, why in summary["not_computed"].items():
        left_out.setdefault(why, []).append(name)
    facts += [Fact("A run would leave out", f"{', '.join(names)}, because {why}") for why, names in left_out.items()]
    return Headline("The inputs are sound", facts)


def _readings(result: Result) -> Iterator[Section]:
    yield Section("How each file was read", "", [Notes(list(file_notes(result.summary)))])


LAYOUT = Layout(kind="check", name="Input check", headline=_headline, in_terminal=_readings)
