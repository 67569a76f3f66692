"""The `controller` command."""

from controller.commands import bench, emulate, operate, replay, run, view
from controller.terminal import new_app, run_app

app = new_app("Hold two light-controlled strains at the biomass you ask for.")
app.command()(run.run)
app.command()(operate.status)
app.command("set")(operate.set_)
app.command()(operate.measure)
app.command()(operate.stop)
app.command()(operate.export)
app.command()(view.dashboard)
app.command()(view.report)
app.command()(bench.init)
app.command()(bench.calibrate)
app.command()(bench.check)
app.command()(emulate.emulate)
app.command()(replay.replay)


def main() -> None:
    run_app(app)
