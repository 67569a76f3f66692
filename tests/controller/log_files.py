"""Small logs in each instrument's format, and the way to the real ones."""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

START = datetime(2025, 2, 26, 10, tzinfo=UTC)


def real_log(name):
    folder = os.environ.get("OPTOLOOP_DATA")
    if not folder:
        pytest.skip("OPTOLOOP_DATA does not name the folder of real reactor logs")
    return Path(folder, name)


def write_pioreactor(path, seconds, od, units=("one",)):
    lines = ["experiment,pioreactor_unit,timestamp,od_reading,angle,channel"]
    for second, value in zip(seconds, od, strict=True):
        moment = (START + timedelta(seconds=float(second))).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        lines += [
            f"#3 trial,{unit},{moment},{value * (at + 1)},90,2" for at, unit in enumerate(units)
        ]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_chi_bio(path, minutes=600):
    rng = np.random.default_rng(0)
    lines = ["exp_time,od_measured,LED_457nm_setpoint,LED_623nm_setpoint,FP1_base,FP1_emit1"]
    for minute in range(minutes):
        od = 0.1 * np.exp(0.1 * minute / 60 + 0.013 * rng.normal())
        lines.append(f"{60 * minute + 0.14},{od},0.1,0.1,6835.0,{0.17 + 0.001 * rng.normal()}")
    path.write_bytes(("\r\n".join(lines) + "\r\n").encode() + bytes(300))
    return path
