"""The synthetic books that the benchmarks run on. Each is written once, and found again by its name."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import stressgrid

ACCOUNTS = {"10k": 10_000, "100k": 100_000, "1m": 1_000_000, "10m": 10_000_000}
LARGEST_QUANTITY = 300
LARGEST_CONTRACT_RANDS = 900_000
LARGEST_MOVE_PCT = 35


def _position_files(day: Path) -> list[Path]:
    positions = day / "positions.parquet"
    return sorted(positions.iterdir()) if positions.is_dir() else [positions]


def _copy_without_positions(source: Path, day: Path) -> None:
    shutil.copytree(source, day, ignore=shutil.ignore_patterns("positions.*", ".*"))
    (day / "positions.parquet").mkdir()


def _enlarge_contracts(day: Path, random: np.random.Generator) -> None:
    """Multiply each underlying's contract sizes by a whole number, and its margins and turnover with them."""
    instruments = pd.read_csv(day / "instruments.csv")
    value = (instruments["price"] * instruments["contract_size"]).groupby(instruments["underlying"]).max()
    wanted = random.uniform(0, LARGEST_CONTRACT_RANDS, len(value))
    multiple = (wanted // value).clip(lower=1)
    for file, key, columns in (
        ("instruments.csv", "underlying", ["contract_size", "imr", "csmr"]),
        ("spread_groups.csv", "csg", ["ssmr"]),
        ("underlyings.csv", "underlying", ["advt"]),
    ):
        table = pd.read_csv(day / file)
        table[columns] = table[columns].mul(table[key].map(multiple), axis=0)
        table.to_csv(day / file, index=False)


def _write_large(plain: Path, day: Path) -> None:
    """The plain book with larger quantities, contracts and moves, so that most accounts need 64-bit sums."""
    random = np.random.default_rng(0)
    _copy_without_positions(plain, day)
    _enlarge_contracts(day, random)
    scenarios = pd.read_parquet(day / "scenarios.parquet")
    scenarios["price_shock_pct"] = (3 * scenarios["price_shock_pct"]).clip(-LARGEST_MOVE_PCT, LARGEST_MOVE_PCT).round(2)
    scenarios.to_parquet(day / "scenarios.parquet", index=False)
    for number, file in enumerate(_position_files(plain)):
        rows = pq.read_table(file)
        size = random.integers(1, LARGEST_QUANTITY + 1, len(rows))
        quantity = pa.array(size * np.sign(rows["quantity"].to_numpy()))
        rows = rows.drop_columns("quantity").append_column("quantity", quantity)
        pq.write_table(rows, day / "positions.parquet" / f"part-{number:05}.parquet")


def _write_one_way(plain: Path, day: Path) -> None:
    """The plain book, with every price falling and every volatility rising in each scenario."""
    shutil.copytree(plain, day, ignore=shutil.ignore_patterns(".*"))
    scenarios = pd.read_parquet(day / "scenarios.parquet")
    scenarios["price_shock_pct"] = -scenarios["price_shock_pct"].abs()
    scenarios["volatility_shock_pts"] = scenarios["volatility_shock_pts"].abs()
    scenarios.to_parquet(day / "scenarios.parquet", index=False)


def _write_split(source: Path, day: Path, files: int) -> None:
    _copy_without_positions(source, day)
    rows = pq.read_table(source / "positions.parquet")
    edges = np.linspace(0, len(rows), files + 1).astype(int)
    for number in range(files):
        part = rows[edges[number] : edges[number + 1]]
        pq.write_table(part, day / "positions.parquet" / f"part-{number:05}.parquet")


def _write_lopsided(source: Path, day: Path) -> None:
    _copy_without_positions(source, day)
    for file in _position_files(source):
        rows = pd.read_parquet(file)
        rows.loc[::10, "account"] = "A0000001"
        rows.to_parquet(day / "positions.parquet" / file.name)


@dataclass(frozen=True)
class Books:
    """A folder of books. A `size` is a key of `ACCOUNTS`."""

    folder: Path

    def _book(self, name: str, write: Callable[[Path], object]) -> Path:
        day = self.folder / name
        if not day.exists():
            # A book that was cut short must not be found by its name.
            draft = self.folder / f"{name}.partial"
            shutil.rmtree(draft, ignore_errors=True)
            write(draft)
            draft.rename(day)
        return day

    def generated(
        self, size: str, *, scenarios: int = 1000, days: int | None = None, contracts: int = 10_000, plain: bool = True
    ) -> Path:
        """As `generate` writes it. The usual ones have short names, such as plain-1m and full-1m."""
        name = f"{'plain' if plain else 'full'}-{size}"
        if (scenarios, days, contracts) != (1000, None, 10_000):
            name += f"-{scenarios}-scenarios-{days or 0}-days-{contracts}-contracts"
        return self._book(
            name,
            lambda day: stressgrid.generate(
                day, accounts=ACCOUNTS[size], scenarios=scenarios, days=days, contracts=contracts, plain=plain
            ),
        )

    def large(self, size: str) -> Path:
        return self._book(f"large-{size}", lambda day: _write_large(self.generated(size), day))

    def one_way(self, size: str) -> Path:
        return self._book(f"one-way-{size}", lambda day: _write_one_way(self.generated(size), day))

    def both(self, size: str) -> list[Path]:
        return [self.generated(size), self.large(size)]

    def split(self, size: str, files: int) -> Path:
        """The plain book's positions in this many files."""
        return self._book(f"plain-{size}-in-{files}", lambda day: _write_split(self.generated(size), day, files))

    def lopsided(self) -> Path:
        """The plain million accounts, of which one has a tenth of the rows."""
        return self._book("lopsided-1m", lambda day: _write_lopsided(self.generated("1m"), day))
