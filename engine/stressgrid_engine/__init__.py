"""The mathematics of stressgrid: arrays in, arrays out. Private; the public API is `stressgrid`.

Money is whole cents in int64 from the risk array or stressed P&L onward. P&L is positive for a gain;
margins, add-ons and uncovered losses are never negative. A long position is positive. Shapes are written as
(contracts, scenarios). A name that ends in `_pct` is in percent, `_bp` in basis points, and `_pts` in points of
volatility.

A † marks a rule of this project's own. The JSE's documents are cited by these short names:

    PT03            Post-trade Margining Methodology Specifications (JSPAN), version 1.2, 2017
    Add-ons         the specification of the liquidation period and large exposure add-ons
    Technical       Derivative Markets Margining: Technical Specifications, version 3.04
    Overview        Margining Methodology
    International   International Derivatives Exchange: Potential Clients Introduction, 2008
"""
