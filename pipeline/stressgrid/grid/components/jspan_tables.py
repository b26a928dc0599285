"""One account's JSPAN as a table for each step of the specification (PT03, section 5), in rands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stressgrid.grid.components.component import Tables
from stressgrid.market.listing import Listing
from stressgrid_engine import jspan
from stressgrid_engine.arrays import Cents
from stressgrid_engine.jspan_steps import Offset, jspan_steps
from stressgrid_engine.positions import Positions


def array_columns(arrays: Cents) -> dict[str, Any]:
    """Columns s1, s2 and so on, one for each element of the arrays."""
    return {f"s{number}": column / 100 for number, column in enumerate(arrays.T, start=1)}


def _part_columns(offsets: Sequence[Offset], *, requirement_name: str, margin_name: str) -> dict[str, Any]:
    """What the offset step found for each part of a group, and the part's own array."""
    work = np.concatenate([offset.work for offset in offsets]).T
    return {
        "before": work[jspan.BEFORE] / 100,
        "after": work[jspan.AFTER] / 100,
        "benefit": (work[jspan.BEFORE] - work[jspan.AFTER]) / 100,
        "potential_slack": work[jspan.SLACK] / 100,
        "que": work[jspan.QUE] / jspan.MILLION,
        "imr": work[jspan.IMR] / jspan.MILLION,
        "max_delta": work[jspan.DELTA] / 100,
        requirement_name: work[jspan.SMR] / jspan.MILLION,
        margin_name: work[jspan.SPREAD] / 100,
        **array_columns(np.concatenate([offset.parts for offset in offsets])),
    }


def _group_columns(offsets: Sequence[Offset]) -> dict[str, Any]:
    """What the offset step found for each group as a whole."""
    sums = np.array([offset.work.sum(axis=0) for offset in offsets]).T
    benefit = sums[jspan.BEFORE] - sums[jspan.AFTER]
    return {
        "after_place": [offset.place + 1 for offset in offsets],
        "total_before": sums[jspan.BEFORE] / 100,
        "total_benefit": benefit / 100,
        "total_potential_slack": sums[jspan.SLACK] / 100,
        "actual_slack": np.minimum(benefit, sums[jspan.SLACK]) / 100,
        "offset_proportion": [offset.proportion / jspan.MILLION for offset in offsets],
        "total_spread_margin": sums[jspan.SPREAD] / 100,
    }


def _csg_names(listing: Listing) -> NDArray[Any]:
    csg = listing.inherited("csg")
    return np.where(csg == "", listing.own("contract_id"), csg)


def ssg_names(listing: Listing) -> NDArray[Any]:
    """Each contract's SSG. A CSG outside any SSG is one by itself, under its own name."""
    return np.where(listing.ssg == "", _csg_names(listing), listing.ssg)


def step_tables(listing: Listing, positions: Positions, terms: jspan.JspanTerms) -> Tables:
    steps = jspan_steps(positions.contract, positions.quantity, terms)

    # A contract outside any group is a class, a CSG and an SSG by itself, under its own name.
    contract_ids = listing.own("contract_id")
    csg = listing.inherited("csg")
    expiry = listing.inherited("expiry").astype(str).astype(object)
    class_name = np.where(csg == "", contract_ids, csg + " " + expiry)
    csg_name = _csg_names(listing)
    ssg_name = ssg_names(listing)

    # Each class, CSG and SSG is named through one of its contracts.
    class_contract = np.concatenate([offset.contracts for offset in steps.csgs])
    csg_contract = np.concatenate([offset.contracts for offset in steps.ssgs])
    ssg_contract = [offset.contracts[0] for offset in steps.ssgs]
    adjusted = np.array([offset.adjusted for offset in steps.ssgs])

    cres = {"contract_id": contract_ids[positions.contract], **array_columns(steps.cres)}
    classes = {
        "class": class_name[class_contract],
        "csg": csg_name[class_contract],
        **_part_columns(steps.csgs, requirement_name="csmr", margin_name="csm"),
    }
    csgs = {
        "csg": csg_name[csg_contract],
        "ssg": ssg_name[csg_contract],
        **_group_columns(steps.csgs),
        **_part_columns(steps.ssgs, requirement_name="ssmr", margin_name="ssm"),
    }
    ssgs = {
        "ssg": ssg_name[ssg_contract],
        **_group_columns(steps.ssgs),
        "margin": np.maximum(-adjusted.min(axis=1), 0) / 100,
        **array_columns(adjusted),
    }
    return {
        "cres": pd.DataFrame(cres),
        "classes": pd.DataFrame(classes),
        "csgs": pd.DataFrame(csgs),
        "ssgs": pd.DataFrame(ssgs),
    }
