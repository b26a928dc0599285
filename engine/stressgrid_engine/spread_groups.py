"""Which contracts offset one another, and on what terms."""

from dataclasses import dataclass

import numpy as np

from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.jspan import Hierarchy
from stressgrid_engine.money import round_half_up, whole


@dataclass(frozen=True)
class SpreadGroups:
    """One element per contract. The ids rise through the contracts; a contract with no CSG has its own."""

    class_id: Ints
    csg_id: Ints
    ssg_id: Ints
    base: Flags  # the unexpired base futures of a CSG
    csmr: Floats
    ssmr: Floats

    def least_of_base(self, ids: Ints, values: Floats) -> Floats:
        """For each contract, the least value among the base futures that share its id; NaN if none has one."""
        least = np.full(len(ids), np.nan)
        np.fmin.at(least, ids[self.base], values[self.base])
        return least[ids]

    def hierarchy(self, imr: Floats) -> Hierarchy:
        """A class takes its base future's IMR and CSMR; a CSG the least IMR of its base futures (PT03, 5.8)."""
        terms = (
            self.least_of_base(self.class_id, imr),
            self.least_of_base(self.class_id, self.csmr),
            self.least_of_base(self.csg_id, imr),
            self.ssmr,
        )
        ids = (self.class_id, self.csg_id, self.ssg_id)
        return Hierarchy(*(part.astype(np.int64) for part in ids), *(whole(round_half_up(t, 6)) for t in terms))
