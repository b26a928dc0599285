"""The pages of `serve` on a million accounts, against the library's own answers."""

import signal
import subprocess
import sys
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import stressgrid
from bench import SUPERVISORY, Bench
from timing import at_most, timed


def _fetch(link: str, path: str, parameters: dict[str, str]) -> bytes:
    site, _, token = link.partition("/?token=")
    request = Request(f"{site}{path}?{urlencode(parameters)}", headers={"Authorization": f"Bearer {token}"})
    with build_opener(ProxyHandler({})).open(request) as response:
        return response.read()


def pages(bench: Bench) -> None:
    """Each is asked once, since the server keeps its latest answers."""
    folder = bench.books.generated("1m", plain=False)
    whole = bench.best(run=bench.command("run", folder, *SUPERVISORY))["run"].seconds
    with stressgrid.load(folder, config=SUPERVISORY[1]) as day:
        own = day.whatif()
        scenario = own.summary["verdict"]["scenario"]
        account, member = own.worst_accounts.iloc[0][["account", "clearing_member"]]
        asked = [
            ("/", {}, None),
            ("/accounts", {"find": account[-4:]}, None),
            ("/accounts", {"sort": "account", "page": "10000"}, None),
            ("/member", {"name": member}, None),
            ("/account", {"name": account}, lambda: day.explain(account)),
            ("/scenario", {"name": scenario, "member": member}, lambda: day.explain(scenario=scenario, member=member)),
            ("/whatif", {"shock": "*=-20"}, lambda: day.whatif(shocks={"*": -20})),
        ]
        library = [timed(answer).seconds if answer else 0 for _, _, answer in asked]
    command = [sys.executable, "-m", "stressgrid", "serve", folder, *SUPERVISORY, "--port", "0", "--no-browser"]
    print(f"Pages on 1,000,000 accounts, whose whole run takes {whole:.1f} s; what each adds, as a share of that")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            link = server.stdout.readline().strip()
            for (path, parameters, _), own_seconds in zip(asked, library, strict=True):
                seconds = timed(_fetch, link, path, parameters).seconds
                added = at_most((seconds - own_seconds) / whole, 0.1)
                print(f"  {path} {', '.join(parameters)}: {seconds:.2f} s, the library {own_seconds:.2f} s; {added}")
        finally:
            server.send_signal(signal.SIGINT)
