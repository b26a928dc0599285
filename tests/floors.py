"""Print pip constraints that hold each dependency in pyproject.toml at the oldest release it allows."""

import re
import tomllib
from pathlib import Path


def floor_pin(requirement):
    found = re.match(r"([\w.-]+)>=([\d.]+)", requirement)
    if not found:
        raise ValueError(f"{requirement} has no floor; write it as name>=version")
    return f"{found[1]}=={found[2]}"


if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    print(
        "\n".join(
            floor_pin(requirement)
            for requirement in [*project["dependencies"], *project["optional-dependencies"]["serve"]]
        )
    )
