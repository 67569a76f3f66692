"""Loading the page of a month-long run, against that of a day-long one.

Run with `python -m tests.benchmarks.dashboard`. Each run is simulated, and then given readings of
both strains every 5 s. Every load is the first of a new server, by a browser with an empty cache,
and lasts until the charts are painted. It exits with 1 if a target is missed.
"""

import statistics
import sys
import tempfile
import urllib.request
from pathlib import Path

from tests.controller.dashboard.rigs import add_frequent_readings, chromium, dashboard, simulate

HOURS = {"day": 24, "month": 720}
ROUNDS = 5
MOST_S = 1.0
MOST_BYTES = 1_000_000

_ONCE_PAINTED = """async () => {
    const frame = () => new Promise(requestAnimationFrame);
    while (!document.querySelector("#charts canvas")) await frame();
    await frame();
    await frame();
    const loads = ["navigation", "resource"].flatMap((type) => performance.getEntriesByType(type));
    const sum = (key) => loads.reduce((bytes, load) => bytes + load[key], 0);
    return [performance.now() / 1000, sum("transferSize"), sum("decodedBodySize")];
}"""


def load(browser, folder):
    """Seconds, bytes sent, and bytes once unpacked."""
    with dashboard(folder) as server, browser.new_context() as context:
        page = context.new_page()
        # Waits for the server to start, without letting it see the run.
        urllib.request.urlopen(f"{server.url}static/icon.svg").close()
        page.goto(server.url, wait_until="commit")
        return page.evaluate(_ONCE_PAINTED)


def main():
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        for name, hours in HOURS.items():
            add_frequent_readings(simulate(Path(scratch, name), hours, "ageing"))
        rounds = [{n: load(browser, Path(scratch, n)) for n in HOURS} for _ in range(ROUNDS)]
    median_s, most_bytes = {}, {}
    for name in HOURS:
        seconds, sent, unpacked = zip(*(each[name] for each in rounds), strict=True)
        median_s[name], most_bytes[name] = statistics.median(seconds), max(unpacked)
        print(
            f"{name:6}{median_s[name]:.2f} s ({min(seconds):.2f} to {max(seconds):.2f}), "
            f"{max(sent) / 1000:.0f} kB sent, {max(unpacked) / 1000:.0f} kB unpacked"
        )
    print(f"A month takes {median_s['month'] / median_s['day']:.2f} times as long as a day.")
    print(f"Targets for a month: under {MOST_S:g} s and {MOST_BYTES / 1000:.0f} kB.")
    return int(median_s["month"] >= MOST_S or most_bytes["month"] >= MOST_BYTES)


if __name__ == "__main__":
    sys.exit(main())
