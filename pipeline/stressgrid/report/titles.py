"""What a report calls each margin. The titles come from the list of margin components."""

from collections.abc import Container

from stressgrid.grid.book import REQUIRED
from stressgrid.grid.components import COMPONENTS


def component_titles(recorded: Container[str]) -> dict[str, str]:
    """Each component's title, by its name. A stored result may have `recorded` fewer components than there are."""
    titles = {component.name: component.title for component in COMPONENTS} | {REQUIRED: "Required margin"}
    return {name: title for name, title in titles.items() if name in recorded}


def margin_titles(recorded: Container[str]) -> dict[str, str]:
    """The components' titles, and then their total's."""
    return component_titles(recorded) | {"initial_margin": "Initial margin"}


def base_margin_titles(tested: Container[str]) -> dict[str, str]:
    """The title of the base margin that a backtest tested, by its name."""
    return {"base_margin": "Base margin"} if "base_margin" in tested else component_titles(tested)
