"""Questions about a loaded day of a million accounts, against its whole run."""

from functools import partial

import pandas as pd
import psutil

import stressgrid
from bench import SUPERVISORY, Bench
from timing import at_most, timed

_QUESTIONS = 100


def questions(bench: Bench) -> None:
    folder = bench.books.generated("1m", plain=False)
    whole = bench.best(run=bench.command("run", folder, *SUPERVISORY))["run"].seconds
    print(f"Questions on 1,000,000 accounts with the full default test, whose whole run takes {whole:.1f} s")
    with stressgrid.load(folder, config=SUPERVISORY[1]) as day:
        own = day.whatif()
        position = own.worst_positions.iloc[0]
        groups = own.member_losses["group"].unique().tolist()
        underlying = pd.read_csv(folder / "instruments.csv")["underlying"].iloc[0]
        asked = {
            "a joint shock": {"shocks": {"*": -20, underlying: -40}, "volatility": {"*": 10}},
            "a trade": {"trades": {(position["account"], position["contract_id"]): int(position["quantity"])}},
            "two named defaulters": {"defaulters": groups[:2]},
            "three named defaulters": {"defaulters": groups[:3]},
        }
        for name, question in asked.items():
            ask = partial(timed, partial(day.whatif, **question))
            first = ask().seconds
            best = bench.best(answer=ask)["answer"]
            print(
                f"  {name}: {best.seconds:.2f} s, {at_most(best.seconds / whole, 0.1)}; the first time, {first:.2f} s"
            )
            print(f"    {best.answer.summary['timings']}")
        before = psutil.Process().memory_info().rss
        for number in range(_QUESTIONS):
            day.whatif(**list(asked.values())[number % 3])
        after = psutil.Process().memory_info().rss
        print(f"  {_QUESTIONS} questions: memory from {before / 1e9:.2f} to {after / 1e9:.2f} GB")
