"""The one test of the default fund: how much more could be lost before the prefunded layers are passed.

The rules are this project's own†, and are under "Verdict" in docs/reference/method.md. Money is cents. Losses,
contributions and resources are never negative. A headroom is what is left, and a negative one is a shortfall.
"""

from dataclasses import dataclass

import numpy as np

from stressgrid_engine.arrays import Cents, Flags, Ints
from stressgrid_engine.fund import Default, PairLosses, cover_default, losses_with_issuer, worst_pair


@dataclass(frozen=True)
class FundRule:
    """`cover` is "cover1", "cover2" or "emir".

    `shared` says that a defaulter's unused contribution may meet another defaulter's loss.
    """

    cover: str
    shared: bool


@dataclass(frozen=True)
class Headroom:
    """The outcome of `fund_test`. `headroom` and `fund_alone` are (scenarios,).

        headroom = resources − the defaulters' loss − their unused contributions

    `default` is the one that sets the headroom, and has the last two terms. Where `fund_alone` is set, EMIR's test of
    the fund binds, and the resources leave out skin in the game. `pair` is (2, scenarios): the two groups that leave
    the waterfall the least, whatever the cover.
    """

    headroom: Cents
    default: Default
    pair: Ints
    fund_alone: Flags

    @property
    def requirement(self) -> Cents:
        """The defaulters' loss, (scenarios,). It can be less than the cover requirement, whose pair may differ."""
        return self.default.loss

    @property
    def worst(self) -> int:
        """The scenario with the least headroom; on a tie, the one in which the defaulters lose more, then the first."""
        return int(np.lexsort((-self.requirement, self.headroom))[0])


def fund_test(losses: PairLosses, contributions: Cents, fund: int, skin_in_the_game: int, rule: FundRule) -> Headroom:
    """Each scenario's headroom†: what is left of the resources after the worst default, or negative if they run out.

        cover1   R − the largest L(g)
        cover2   R − the largest [L(g|h) + max(L(h|g), c(h))] over two different groups g and h
        emir     the lesser of cover2's headroom and (the fund − EMIR cover)

    R is the fund + skin in the game. L(g) is a group's uncovered loss alone, and L(g|h) its loss when h defaults too.
    c(h) is h's contribution, which leaves the resources whether or not h uses it; it is 0 if the rule is `shared`.
    EMIR's two tests are those of Articles 43(2) and 42(3), and `fund.cover_default` gives EMIR cover.

    For example, A loses 90, and B loses 1 and has put 80 into a fund of 100. Under cover 2 the headroom is
    100 − [90 + max(1, 80)] = −70.

    Parameters
    ----------
    losses : PairLosses
        Cents by group and scenario, after margin and any extra margin. A loss is positive.
    contributions : (groups,) int
        What each group has put into the fund, in cents.
    fund : int
        Cents. It includes the contributions, and may be more than their sum.
    skin_in_the_game : int
        The clearing house's own cents.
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
    """The fewest groups whose default fails `fund_test`'s limits†, (scenarios,); 0 if all of them together would not.

        taken(g) = max(L(g), c(g)),   with c = 0 if the rule is `shared`
        fewest   = the least n for which the n largest taken(g) sum to more than the fund + skin in the game

    The arguments and symbols are `fund_test`'s. Pairs are also tried with L(g|h). Under "emir" the answer is 1 if the
    largest L(g) exceeds the fund alone, and at most 2 if EMIR cover does. Past two defaulters the others' paper is left
    out, so where any is held the true number can be smaller.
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
