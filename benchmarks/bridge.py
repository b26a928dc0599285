"""The bridge between two days of 100,000 accounts, against one run."""

import stressgrid
from bench import Bench
from timing import at_most


def bridge(bench: Bench) -> None:
    folder = bench.books.generated("100k", days=2, plain=False)
    earlier, later = sorted(day for day in folder.iterdir() if day.is_dir())
    steps = stressgrid.compare(earlier, later).summary["bridge"]["steps"]
    differing = [step["step"] for step in steps[:-1] if step["inputs"]]
    best = bench.best(run=bench.command("run", later), bridge=bench.command("compare", earlier, later))
    whole = best["run"].seconds
    seconds = best["bridge"].seconds
    print(f"A bridge between two days of 100,000 accounts, which differ in {', '.join(differing)}")
    print(f"  one run: {whole:.1f} s; the bridge: {seconds:.1f} s, {at_most(seconds / whole, len(differing) + 2)}")
