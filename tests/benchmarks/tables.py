"""Reads a Pioreactor export of 5 s readings, beside `csv.DictReader` with no checks.

python -m tests.benchmarks.tables [DAYS]
"""

import csv
import resource
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from controller.logs import read_log


def write_export(path, days):
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("experiment,pioreactor_unit,timestamp,od_reading,angle,channel\n")
        for second in range(0, round(days * 86_400), 5):
            moment = datetime.fromtimestamp(1.74e9 + second + 0.25, UTC).isoformat()
            file.write(f"trial,unit1,{moment},{rng.normal(0.3, 0.003)},90,2\n")


def read_plainly(path):
    with path.open(newline="") as file:
        return [
            (datetime.fromisoformat(row["timestamp"]).timestamp(), float(row["od_reading"]))
            for row in csv.DictReader(file)
        ]


def main(days=30):
    with tempfile.TemporaryDirectory() as folder:
        write_export(path := Path(folder, "od.csv"), float(days))
        print(f"{days} days, {path.stat().st_size / 1e6:.0f} MB")
        seconds = []
        # The peak only ever rises, so the leaner reader goes first.
        for read in (read_log, read_plainly):
            start = time.process_time()
            read(path)
            seconds.append(time.process_time() - start)
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
            print(f"{read.__name__:13} {seconds[-1]:6.1f} s, peak so far {peak_mb:.0f} MB")
        print(f"time ratio {seconds[0] / seconds[1]:.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
