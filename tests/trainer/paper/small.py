"""Trials that take a moment."""

from trainer.paper.experiments import named_experiment
from trainer.paper.reinforce import Method
from trainer.paper.tasks import Task
from trainer.paper.trial import Trial

SMALL_METHOD = "[method]\nepisodes = 20\nepochs = 4\nscoring_episodes = 2\n"


def small_trial(seed=1, name="qc", case=4, **method):
    method = Method(**{"episodes": 20, "epochs": 4, "scoring_episodes": 2} | method)
    return Trial(Task(case=case), named_experiment(name), seed, method)


def outcomes(results):
    return [result.model_dump(exclude={"cpu_s"}) for result in results]
