"""The daily report's sections on what a test of two defaulters hides: more defaulters, and one owner at several."""

from stressgrid.base.errors import some
from stressgrid.report.blocks import Column, Columns, Section, rows
from stressgrid.report.wording import counted, rands
from stressgrid.results.result import Result


def multiple_column(max_multiple: float) -> Column:
    def multiple_text(multiple: float) -> str:
        return f"{multiple:.3f}×" if multiple >= 0 else f"over {max_multiple:g}×"

    return Column("Smallest multiple", multiple_text)


def frontier_section(result: Result, max_multiple: float) -> Section:
    lead = (
        "The smallest multiple of a scenario that exhausts the prefunded resources, as more groups default. "
        "It covers only the scenarios that reverse stress searched. A scenario of published prices is never one."
    )
    if "pair_losses" in result.tables:
        lead += " With more than two groups, it leaves out their losses on each other's paper, so the true "
        lead += "multiple may be smaller."
    columns: Columns = {
        "defaulting_groups": "Defaulting groups",
        "multiple": multiple_column(max_multiple),
        "scenario": "Scenario",
    }
    frontier = rows(result.table("defaulters_frontier"), columns, table="defaulters_frontier")
    return Section("More defaulters, larger shocks", lead, [frontier])


def owners_section(result: Result) -> Section:
    owners = result.table("owners")
    owners = owners.assign(saved=(owners["large_exposure_as_one"] - owners["large_exposure"]).round(2).clip(lower=0))
    owners = owners.sort_values(["saved", "worst_uncovered_loss"], ascending=False, kind="stable")
    saving = owners[owners["saved"] > 0]
    lead = f"{counted(len(owners), 'owner')} with several accounts. Margin is still called account by account. "
    if len(saving):
        lead += (
            f"Being split lowers the large exposure add-on of {some(saving['owner'].tolist(), 10)}, "
            f"by {rands(saving['saved'].sum())} in all."
        )
    elif owners["saved"].notna().all():
        lead += "No owner pays less large exposure add-on by being split."
    if unknown := owners["owner"][owners["saved"].isna()].tolist():
        lead = f"{lead.rstrip()} A required margin hides the add-on of {some(unknown, 10)}."
    columns = {
        "owner": "Owner",
        "clearing_members": "Clearing members",
        "initial_margin": "Initial margin",
        "large_exposure": "Add-on called",
        "large_exposure_as_one": "Add-on as one account",
        "worst_uncovered_loss": "Worst uncovered loss",
        "worst_scenario": "Scenario",
    }
    return Section("One owner at several members", lead, [rows(owners, columns, table="owners", most=10)])
