"""Tallies of breaches as a table of coverage, shortfalls and statistical tests."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from stressgrid.commands.backtest.tallies import Tallies
from stressgrid.results.columns import named, rands, text
from stressgrid_engine import breaches, coverage_tests
from stressgrid_engine.arrays import Cents, Floats


def coverage_pct(breached: int, observations: int) -> float | None:
    return 100 - 100 * breached / observations if observations else None


def mean_shortfall(shortfalls: Cents, breached: int) -> float | None:
    """Rands for each breach. The sum is in Python's integers, which cannot overflow."""
    return round(sum(shortfalls.tolist()) / breached / 100, 2) if breached else None


def statistics(tallies: Tallies, *, case_column: str, cases: Sequence[str], confidence_pct: float) -> pa.Table:
    """A row for each key in the first of `cases`, then for each key in the next."""
    counts = tallies.counts.reshape(-1, breaches.COLUMNS)
    case, row = np.indices(tallies.counts.shape[:2]).reshape(2, -1)
    observations = counts[:, breaches.OBSERVED]
    breached = counts[:, breaches.BREACHES]
    coverage = 100 - 100 * breached / np.maximum(observations, 1)
    # Adding half of the divisor rounds half a cent up without leaving whole numbers.
    mean = (2 * counts[:, breaches.SHORTFALL] + breached) // np.maximum(2 * breached, 1)
    return pa.table(
        {
            **{name: tallies.keys[name].take(row) for name in tallies.keys.column_names},
            case_column: text(cases).take(case),
            "observations": observations,
            "breaches": breached,
            "coverage_pct": pa.array(coverage, mask=observations == 0),
            "peak_shortfall": rands(counts[:, breaches.PEAK]),
            "mean_shortfall": rands(mean, unknown=breached == 0),
            **_tests(counts, expected_rate=1 - confidence_pct / 100),
        }
    )


def _tests(counts: Cents, *, expected_rate: float) -> dict[str, pa.Array]:
    """The tests take windows to be independent, so they use only the non-overlapping sample."""
    observations = counts[:, breaches.SAMPLED]
    breached = counts[:, breaches.HITS]
    untested = observations == 0

    def likelihood_ratio(name: str, ratio: Floats, degrees_of_freedom: int) -> dict[str, pa.Array]:
        return {
            f"{name}_lr": pa.array(ratio, mask=untested),
            f"{name}_p": pa.array(coverage_tests.p_value(ratio, degrees_of_freedom), mask=untested),
        }

    kupiec = coverage_tests.kupiec(observations, breached, expected_rate)
    independence = coverage_tests.christoffersen(*breaches.transitions(counts))
    zone = coverage_tests.traffic_light(observations, breached, expected_rate)
    return {
        "sample_observations": pa.array(observations),
        "sample_breaches": pa.array(breached),
        **likelihood_ratio("kupiec", kupiec, degrees_of_freedom=1),
        **likelihood_ratio("independence", independence, degrees_of_freedom=1),
        **likelihood_ratio("conditional_coverage", kupiec + independence, degrees_of_freedom=2),
        "traffic_light": named(text(coverage_tests.ZONES), np.where(untested, -1, zone)),
    }
