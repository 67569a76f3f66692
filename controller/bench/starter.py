"""The files that a new bench starts from: its config, and its systemd unit."""

import getpass
import json
import re
import sys
from importlib import resources
from pathlib import Path
from string import Template

from controller.calibration.light import W_M2_PER_UNIT
from controller.errors import InputError
from drivers.serial.port import full_name

PLANTS = ("serial", "mqtt", "pioreactor", "sim")


def toml_value(value: object) -> str:
    """Of text, a number or nested lists, which JSON and TOML write alike."""
    return json.dumps(value, ensure_ascii=False)


def table_name(config: Path, colour: str) -> str:
    """Named after the config, so that two reactors in one folder never share a calibration."""
    return f"{config.stem}-{colour}.csv"


def config_text(path: Path, plant: str, port: str | None) -> str:
    if plant not in PLANTS:
        raise InputError(f"--plant: should be one of {', '.join(PLANTS)}")
    if port is not None and plant != "serial":
        raise InputError("--port: is for --plant serial; a broker's port goes in the config")
    if port is not None and not (port.strip() and port.isprintable()):
        raise InputError("--port: should be a path like /dev/ttyACM0, or socket://host:port")
    values = {
        "port": toml_value(full_name(port or _likely_port())),
        "blue_table": toml_value(table_name(path, "blue")),
        "red_table": toml_value(table_name(path, "red")),
        "units": ", ".join(W_M2_PER_UNIT),
    }
    parts = [plant, "run"] if plant == "sim" else [plant, "run", "bench"]
    head = "# An optoloop config. Every key is in docs/config.md.\nformat_version = 1\n"
    return "\n".join([head, *(_fill(f"{part}.toml", values) for part in parts)])


def unit_name(config: Path) -> str:
    return "optoloop-" + re.sub(r"[^A-Za-z0-9_-]", "_", config.stem)


def unit_text(config: Path, run_dir: Path) -> str:
    """Runs this installation, as this user. See systemd.service(5) for the quoting."""
    config, run_dir = config.absolute(), run_dir.absolute()
    for path in (config, run_dir, sys.executable):
        if not str(path).isprintable() or re.search(r"""["'\\*?[]| /| $""", str(path)):
            raise InputError(f"{str(path)!r}: a systemd unit cannot name this path; rename it")
    # With -P, a folder named "controller" beside the config cannot stand in for the package.
    words = ["-P", "-m", "controller", "run", "--config", str(config), "--run-dir", str(run_dir)]
    values = {
        "name": unit_name(config),
        "user": getpass.getuser(),
        "folder": str(config.parent),
        "mounts": f"{_word(str(config.parent))} {_word(str(run_dir))}",
        "environment_file": str(config.with_suffix(".env")),
        "command": " ".join([_word(sys.executable), *(_word(w).replace("$", "$$") for w in words)]),
    }
    return _fill("optoloop.service", {key: text.replace("%", "%%") for key, text in values.items()})


def write_new(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path}: exists already, and is left as it is") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _likely_port() -> str:
    found = list(Path("/dev/serial/by-id").glob("*"))
    return str(found[0]) if len(found) == 1 else "/dev/serial/by-id/YOUR-DEVICE"


def _word(text: str) -> str:
    return text if re.fullmatch(r"[\w./-]+", text) else f'"{text}"'


def _fill(name: str, values: dict[str, str]) -> str:
    template = resources.files("controller.bench") / "templates" / name
    return Template(template.read_text(encoding="utf-8")).substitute(values)
