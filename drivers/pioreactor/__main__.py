"""Print the plugin, for copying to a Pioreactor."""

import sys
from importlib.resources import files

sys.stdout.write(files("drivers.pioreactor").joinpath("plugin.py").read_text(encoding="utf-8"))
