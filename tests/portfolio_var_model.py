"""Portfolio VaR from given vectors, in exact fractions, on top of `model.py`. It shares nothing with the product."""

from collections import defaultdict
from fractions import Fraction as F
from math import ceil, inf

from model import Model, rounded


class PortfolioVarModel(Model):
    def __init__(self, *arguments, confidence_pct="99.7", **options):
        super().__init__(*arguments, **options)
        self.tail = 1 - F(confidence_pct) / 100

    def netting_set(self, contract):
        return self.lookup("underlyings", "underlying", self.future(contract)["underlying"]).get("netting_set")

    def outcomes(self, table, book):
        """The book's P&L in each scenario of a table of vectors, worst first."""
        sums = defaultdict(F)
        for contract, quantity in book.items():
            for scenario, pnl in self.lookup(table, "contract_id", contract).items():
                if scenario != "contract_id":
                    sums[scenario] += quantity * F(pnl)
        return sorted(sums.values())

    def historical_var(self, book):
        sets = defaultdict(dict)
        for contract, quantity in book.items():
            sets[self.netting_set(contract)][contract] = quantity
        total = 0
        for part in sets.values():
            outcomes = self.outcomes("pnl_vectors", part)
            total += max(-outcomes[ceil(self.tail * len(outcomes)) - 1], 0)
        return total

    def spread_bp(self, underlying, pv01):
        rows = self.rows["close_out_spreads"]
        own = [row for row in rows if row["underlying"] == underlying]
        rows = own or [row for row in rows if row["underlying"] == "*"]
        steps = {F(row["from_pv01"]) if row["from_pv01"] else -inf: F(row["spread_bp"]) for row in rows}
        return steps[max(edge for edge in steps if edge <= pv01)]

    def half_spread(self, underlying, pv01):
        """Rands to close out a signed PV01."""
        return abs(pv01) * self.spread_bp(underlying, pv01) / 2

    def close_out_cost(self, book):
        pv01s = defaultdict(F)
        for contract, quantity in book.items():
            pv01s[self.future(contract)["underlying"]] += quantity * F(self.contracts[contract]["pv01"])
        return rounded(sum(self.half_spread(name, pv01) for name, pv01 in pv01s.items()), 2)

    def portfolio_var(self, book):
        var = self.historical_var(book)
        what_if = -min([0, *self.outcomes("what_if_vectors", book)])
        cost = self.close_out_cost(book)
        return {
            "historical_var": var,
            "what_if_loss": what_if,
            "close_out_cost": cost,
            "portfolio_var": max(var, what_if) + cost,
        }

    def account(self, name):
        book = self.books[name]
        rates = {contract: quantity for contract, quantity in book.items() if self.netting_set(contract)}
        others = {contract: quantity for contract, quantity in book.items() if contract not in rates}
        figures = self.portfolio_var(rates) | {"jspan": self.jspan(others), "lpao": self.lpao(others)}
        held = figures["jspan"] + figures["portfolio_var"] + figures["lpao"]
        flagged = {row["scenario"]: row["large_exposure"] == "true" for row in self.rows["scenarios"]}
        vm = {
            scenario: sum(quantity * self.stressed_pnl(contract, scenario) for contract, quantity in book.items())
            for scenario in flagged
        }
        figures["worst_stressed_vm"] = min([0, *(vm[scenario] for scenario in vm if flagged[scenario])])
        figures["sead"] = held + figures["worst_stressed_vm"]
        figures["large_exposure"] = max(-figures["sead"] - self.threshold, 0)
        figures["initial_margin"] = held + figures["large_exposure"]
        return figures, vm
