import json

import pytest
from typer.testing import CliRunner

from controller.errors import InputError
from controller.policy_file import PolicyFile
from controller.terminal import new_app
from sim_plant.parameters import Parameters
from tests.trainer.paper.small import SMALL_METHOD
from trainer.commands.paper import paper, sweep
from trainer.paper import cases, ranking
from trainer.paper.metrics import rank_sum
from trainer.paper.study import Study

PNG = b"\x89PNG"


def trainer(tmp_path, config, *arguments):
    app = new_app("")
    app.command()(paper)
    app.command()(sweep)
    (tmp_path / "config.toml").write_text(config, encoding="utf-8")
    files = ["--config", tmp_path / "config.toml", "--out", tmp_path / "out", "--workers", 1]
    result = CliRunner().invoke(app, [*map(str, [*arguments, *files])], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads((tmp_path / "out/results.json").read_text())


def test_paper_writes_results_table_figure_and_policies(tmp_path):
    rows = trainer(tmp_path, SMALL_METHOD, "paper", "--case", 3, "--seed", 5, "--scaling", "none")

    out = tmp_path / "out"
    assert [(r["case"], r["scenario"], r["return"], r["paper_naae"]) for r in rows] == [
        (3, "setpoint (3, 4)", "saturation", 0.430),
        (3, "setpoint (3, 4)", "quadratic", 0.506),
    ]
    cells = [cell.strip() for cell in (out / "table.md").read_text().splitlines()[-1].split("|")]
    assert cells[3:7] == ["0.430", f"{rows[0]['naae']:.4f}", "0.506", f"{rows[1]['naae']:.4f}"]
    assert (out / "figures/case3_3_4_seed5.png").read_bytes().startswith(PNG)
    for row in rows:
        info = PolicyFile(out / row["policy"]).info
        assert info.task == {"scenario": "case3", "reference": {"setpoint": [3, 4]}, "hours": 18}
        assert (info.kind, info.training["seed"], info.training["scaling"]) == ("paper", 5, "none")
        assert info.training["experiment"] == row["experiment"]


def test_sweep_ranks_a_users_grid_for_each_task_and_seed(tmp_path):
    grid = (
        'returns = ["qc", "tr_β_3", "1_sr_5_tr_beta_0.5"]\n'
        "tasks = [{case = 1, setpoint = [2, 2]}, {case = 4, sinusoid = {phi = 1}}]\n"
    )
    rows = trainer(tmp_path, grid + SMALL_METHOD, "sweep", "--seed", 1, "--seed", 2)

    assert len(rows) == 12
    for start in range(0, 12, 3):
        rivals = rows[start : start + 3]
        assert len({(row["scenario"], row["seed"]) for row in rivals}) == 1
        sums = rank_sum([row["naae_of_mean"] for row in rivals], [row["nauc"] for row in rivals])
        assert [row["rank_sum"] for row in rivals] == sums.tolist()
    lines = (tmp_path / "out/ranking.md").read_text().splitlines()
    assert lines[0] == "Case 1, setpoint (2, 2)"
    listed = [float(line.split("|")[2]) for line in lines[4:7]]
    assert listed == sorted(listed)
    assert (tmp_path / "out/ranking.png").read_bytes().startswith(PNG)


def test_the_default_plans_are_the_papers():
    sweep_trials = ranking.plan(ranking.Grid(), [1], Parameters())
    assert len({trial.key() for trial in sweep_trials}) == 52
    table_trials = cases.plan([1, 2, 3, 4], [1, 1], Study(), Parameters())
    assert [trial.task.case for trial in table_trials[::2]] == [1, 1, 1, 1, 2, 2, 3, 4]
    assert {trial.experiment.name for trial in table_trials[1::2]} == {"qc"}


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ('returns = ["qc", "huber"]', "returns.1: 'huber' names no return"),
        ("returns = []", "returns: "),
        ("tasks = [{case = 2, setpoint = [1, 1]}]", "tasks.0: case 2 takes no setpoint"),
        ("tasks = [{setpoint = [0, 1]}]", "tasks.0.setpoint.0: "),
        ("tasks = [{case = 2, sinusoid = {amplitude = [4, 0]}}]", "falls to zero"),
        ("[method]\nepisodes = 1", "method.episodes: "),
        ("[method]\nepisodes = 1000000", "method.episodes: "),
        ("[method]\nepoch = 5", "method.epoch: unknown key"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(tmp_path, grid, cause):
    with pytest.raises(InputError, match=f"config.toml: .*{cause}"):
        trainer(tmp_path, grid, "sweep")
    assert not (tmp_path / "out").exists()


def test_parameters_with_another_period_are_refused(tmp_path):
    (tmp_path / "lab.toml").write_text("period_h = 0.5")
    with pytest.raises(InputError, match=r"lab\.toml: period_h"):
        trainer(tmp_path, "", "paper", "--params", tmp_path / "lab.toml")


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="cannot hold the results"):
        trainer(tmp_path, "", "paper")
