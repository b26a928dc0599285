"""What the verification of a stored result says."""

from stressgrid.report.layout import Headline, Layout
from stressgrid.report.wording import Fact, counted
from stressgrid.results.summaries import VerificationSummary


def _headline(summary: VerificationSummary) -> Headline:
    if summary["differences"]:
        title = f"Not verified: {counted(len(summary['differences']), 'difference')}"
    elif not summary["verified"]:
        title = "Not verified: this result has no digests, and was not recomputed"
    elif summary["recomputed"]:
        title = "Verified: the inputs are the run's, and every figure recomputes"
    else:
        title = "Verified: the files are as they were written"
    facts = [Fact("Result", summary["run"])]
    if summary["summary_digest_found"]:
        facts.append(Fact("Summary's digest", summary["summary_digest_found"]))
    facts += [Fact("Differs", line) for line in summary["differences"]]
    facts += [Fact("Checked", line) for line in summary["checked"]]
    facts += [Fact("Not checked", line) for line in summary["not_checked"]]
    return Headline(title, facts)


def _notes(summary: VerificationSummary) -> list[str]:
    if summary["differences"]:
        return [
            "Do not rely on this result until each difference is explained. Restore it from a copy, or make it again."
        ]
    if not summary["verified"]:
        return ["If this is a daily run, give its day as well, and every figure will be recomputed."]
    return []


LAYOUT = Layout(kind="verification", name="Verification", headline=_headline, notes=_notes)
