import numpy as np
import pytest

from stressgrid_engine.curve_scenarios import curve_scenarios


def prices_peaking_on(day, days=3000):
    """Only the 30 returns that end on `day` hold both jumps."""
    prices = np.full(days, 100.0)
    prices[day - 29 : day] = 90
    return prices


@pytest.mark.parametrize(("peak", "first"), [(1000, 875), (2200, 2000), (2900, 2000)])
def test_the_stressed_year_surrounds_the_peak_and_keeps_clear_of_the_three_years(peak, first):
    found = curve_scenarios(np.full((1, 3000), 8.0), prices_peaking_on(peak), today=2999)
    assert found.peak_day == peak
    assert found.days.tolist() == [*range(first, first + 250), *range(2250, 3000)]


def test_a_relative_move_is_applied_to_the_latest_rate():
    rates = np.full((1, 3000), 10.0)
    rates[0, :1000] = 8
    found = curve_scenarios(rates, prices_peaking_on(1000), today=2999)
    moved = found.shifts_bp[0] != 0
    assert found.days[moved].tolist() == [1000, 1001]
    assert found.shifts_bp[0, moved].tolist() == [250, 250]


def test_the_future_changes_nothing():
    rates = np.random.default_rng(1).uniform(7, 9, (2, 3000))
    whole = curve_scenarios(rates, prices_peaking_on(2900) - rates[0], today=2000)
    cut = curve_scenarios(rates[:, :2001], 100 - rates[0, :2001], today=2000)
    assert whole.peak_day == cut.peak_day
    assert np.array_equal(whole.shifts_bp, cut.shifts_bp)


@pytest.mark.parametrize("rate", [0, -0.5, np.nan])
def test_a_rate_with_no_relative_move_is_refused(rate):
    rates = np.full((1, 3000), 8.0)
    rates[0, 2500] = rate
    with pytest.raises(ValueError, match="day 2500"):
        curve_scenarios(rates, prices_peaking_on(1000), today=2999)


def test_a_short_history_is_refused():
    with pytest.raises(ValueError, match="1,002 days"):
        curve_scenarios(np.full((1, 3000), 8.0), prices_peaking_on(500), today=1000)


@pytest.mark.parametrize(("start", "latest", "shift_bp"), [(0.01, 0.5, 2), (0.0, 5, 10), (-0.3, -0.3, 2)])
def test_a_rate_near_zero_moves_as_one_of_one_percent(start, latest, shift_bp):
    rates = np.full((1, 3000), start)
    rates[0, 1000:] += 0.02
    rates[0, 2000:] = latest
    found = curve_scenarios(rates, prices_peaking_on(1000), today=2999)
    assert found.shifts_bp[0, found.days == 1000] == pytest.approx([shift_bp])
    assert found.floored == 2


def test_a_term_with_no_rate_takes_its_shift_from_those_beside_it():
    rates = np.full((4, 3000), 10.0)
    rates[:, :1000] = [[10], [np.nan], [8], [np.nan]]
    found = curve_scenarios(rates, prices_peaking_on(1000), today=2999, terms_years=np.array([1.0, 2, 6, 30]))
    assert found.shifts_bp[:, found.days == 1000].ravel() == pytest.approx([0, 50, 250, 250])
