"""The parts of initial margin: one module for each, and the list that every command works through."""

from stressgrid.grid.components import jspan, large_exposure, lpao, offset_cap, portfolio_var
from stressgrid.grid.components.component import Component
from stressgrid.grid.components.jspan import risk_array_extremes

__all__ = ["COMPONENTS", "risk_array_extremes"]

# Columns, totals and explanations follow this order.
COMPONENTS: tuple[Component, ...] = (
    jspan.COMPONENT,
    offset_cap.COMPONENT,
    portfolio_var.COMPONENT,
    lpao.COMPONENT,
    large_exposure.COMPONENT,
)
