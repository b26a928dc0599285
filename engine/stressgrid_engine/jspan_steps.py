"""One account's JSPAN with every intermediate figure, from the offset step that the margin kernel uses."""

from dataclasses import dataclass

import numpy as np

from stressgrid_engine import jspan
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.jspan import JspanTerms


@dataclass(frozen=True)
class Offset:
    """Classes offset into a CSG, or CSGs into an SSG. `jspan` gives the formulas and the units.

    `parts` is (parts, scenarios) and `adjusted` is (scenarios,), both in cents with a gain positive.
    `place` is the scenario, counting from 0, in which the parts' sum is least.
    """

    contracts: Ints  # one contract from each part, to name it by
    parts: Cents  # NREs, or adjusted NREs
    work: Cents  # a row per part, with the columns named in `jspan`
    place: int
    proportion: int  # millionths
    adjusted: Cents


@dataclass(frozen=True)
class JspanSteps:
    """`cres` is quantity × risk array, in cents and shaped (positions, scenarios). The lists are in contract order."""

    cres: Cents
    csgs: list[Offset]
    ssgs: list[Offset]


def _runs(ids: Ints) -> list[Ints]:
    return np.split(np.arange(len(ids)), np.flatnonzero(np.diff(ids)) + 1) if len(ids) else []


def _level(terms: JspanTerms, contracts: Ints, parts: Cents, into: Ints, imr: Ints, smr: Ints) -> list[Offset]:
    offsets = []
    for rows in _runs(into[contracts]):
        work = np.zeros((len(rows), jspan.SPREAD + 1), dtype=np.int64)
        work[:, jspan.IMR] = imr[contracts[rows]]
        work[:, jspan.SMR] = smr[contracts[rows]]
        out = np.empty((1, parts.shape[1]), dtype=np.int64)
        place, proportion = jspan.offset(parts[rows], work, out, *jspan.widths(terms))
        offsets.append(
            Offset(
                contracts=contracts[rows],
                parts=parts[rows],
                work=work,
                place=place,
                proportion=proportion,
                adjusted=out[0],
            )
        )
    return offsets


def jspan_steps(contract: Ints, quantity: Ints, terms: JspanTerms) -> JspanSteps:
    """The steps of PT03, 5.2 to 5.11, for one account.

    `contract` and `quantity` are its net positions, shaped (positions,) and in contract order. Long is positive.
    """
    groups = terms.hierarchy
    cres = quantity[:, None].astype(np.int64) * terms.risk_arrays[contract]
    if not len(contract):
        return JspanSteps(cres, [], [])
    first = np.array([rows[0] for rows in _runs(groups.class_id[contract])])
    nres = np.add.reduceat(cres, first)
    csgs = _level(terms, contract[first], nres, into=groups.csg_id, imr=groups.class_imr, smr=groups.csmr)
    named = np.array([csg.contracts[0] for csg in csgs])
    adjusted = np.array([csg.adjusted for csg in csgs])
    ssgs = _level(terms, named, adjusted, into=groups.ssg_id, imr=groups.csg_imr, smr=groups.ssmr)
    return JspanSteps(cres=cres, csgs=csgs, ssgs=ssgs)
