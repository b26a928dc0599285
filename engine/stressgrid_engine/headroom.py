"""The one test of the default fund: how much more could be lost before the prefunded layers are passed."""

from dataclasses import dataclass

import numpy as np

from stressgrid_engine.arrays import Cents, Flags, Ints
from stressgrid_engine.fund import Default, PairLosses, cover_default, losses_with_issuer, worst_pair


@dataclass(frozen=True)
class FundRule:
    """`shared` says that a defaulter's unused contribution may meet another defaulter's loss."""

    cover: str
    shared: bool


@dataclass(frozen=True)
class Headroom:
    """Per scenario. Resources − requirement − unused contributions = headroom.

    Where `fund_alone` is set, EMIR's test of the fund binds, and the resources leave out skin in the game.
    `default` is the one that sets the headroom. `pair` are the two groups that leave the waterfall the least, whatever
    the cover, shaped (2, scenarios).
    """

    headroom: Cents
    default: Default
    pair: Ints
    fund_alone: Flags

    @property
    def requirement(self) -> Cents:
        return self.default.loss

    @property
    def worst(self) -> int:
        """The scenario with the least headroom; on a tie, the larger requirement, and then the first."""
        return int(np.lexsort((-self.requirement, self.headroom))[0])


def fund_test(losses: PairLosses, contributions: Cents, fund: int, skin_in_the_game: int, rule: FundRule) -> Headroom:
    """Each scenario's headroom, in cents: negative if the fund fails. With R the fund + skin in the game:

        cover1   R − the largest L(g)
        cover2   R − the largest L(g|h) + max(L(h|g), c(h)) over two different groups; c is 0 if it is `shared`
        emir     the lesser of cover2's, and the fund alone − EMIR cover (Articles 43(2) and 42(3))

    `losses` and the `contributions` c are by group. `fund` includes the contributions, and may be more than their
    sum. The rule is this project's own, and is under "Verdict" in docs/method.md.
    """
    pair = worst_pair(losses, None if rule.shared else contributions)
    binding = cover_default(losses, "cover1") if rule.cover == "cover1" else pair
    headroom = fund + skin_in_the_game - binding.loss - binding.unused
    fund_alone = np.zeros(len(headroom), dtype=np.bool_)
    if rule.cover == "emir":
        emir = cover_default(losses, "emir")
        fund_alone = fund - emir.loss < headroom
        headroom = np.minimum(headroom, fund - emir.loss)
        binding = pair.replaced(fund_alone, emir)
    return Headroom(headroom=headroom, default=binding, pair=pair.groups, fund_alone=fund_alone)


def fewest_defaulters(
    losses: PairLosses, contributions: Cents, fund: int, skin_in_the_game: int, rule: FundRule
) -> Ints:
    """Per scenario, the fewest groups whose default fails `fund_test`'s limits; 0 if all of them would not.

    Each defaulter takes max(its loss, its contribution) out of the resources, or only its loss if that is `shared`.
    Past two defaulters the others' paper is left out, so where any is held the true number can be smaller.
    """
    resources = fund + skin_in_the_game
    withheld = np.zeros_like(contributions) if rule.shared else contributions
    taken = np.maximum(losses.alone, withheld[:, None])
    covered = (np.cumsum(-np.sort(-taken, axis=0), axis=0) <= resources).sum(axis=0)
    fewest = np.where(covered < len(taken), covered + 1, 0)
    two_fail = np.zeros(len(fewest), dtype=bool)
    for number in range(len(losses.issuers)):
        groups, amounts = losses_with_issuer(losses, number)
        two_fail |= (np.maximum(amounts, withheld[groups]).sum(axis=0) > resources).any(axis=0)
    if rule.cover == "emir":
        two_fail |= cover_default(losses, "emir").loss > fund
        fewest[cover_default(losses, "cover1").loss > fund] = 1
    fewest[two_fail & (fewest != 1)] = 2
    return fewest
