import numpy as np
import pytest
import torch

from controller.errors import InputError
from sim_plant.parameters import Parameters
from trainer.paper.episodes import roll_out
from trainer.paper.experiments import Experiment
from trainer.paper.network import GaussianPolicy
from trainer.paper.reinforce import Learner, Method, estimate_gradient, train
from trainer.paper.tasks import STEPS, Task
from trainer.paper.trial import Trial, run_trial
from trainer.returns import quadratic_return

MEAN, DEVIATION = np.array([3.0, 2.0]), np.array([0.5, 0.25])


def constant_policy():
    """Its light is normal with MEAN and DEVIATION, whatever it sees."""
    policy = GaussianPolicy(Task(), Parameters(), "none")
    with torch.no_grad():
        for weights in policy.parameters():
            weights.zero_()
        policy.mean_head.bias += torch.tensor(MEAN)
        policy.deviation_head.bias += torch.tensor(
            DEVIATION / policy.distribution(torch.zeros(1, 15))[1][0].numpy()
        ).log()
    return policy


def sample_sums_of_light(policy, count):
    """A plant whose b1 and b2 add up the light."""
    plants = np.zeros((count, 5)), np.zeros((count, 0))

    def step(states, lights, _):
        return states + np.pad(lights, ((0, 0), (1, 2)))

    episodes = roll_out(policy, step, plants, np.random.default_rng(7))
    return episodes, torch.from_numpy(episodes.states[-1, :, 1:3])


def test_the_estimate_matches_a_gradient_known_in_closed_form():
    # The final miss is normal, with mean d = N m - target and variance v = N s².
    # So J = -|miss|² has E = -sum(d² + v), Var = sum(4 d² v + 2 v²), dE/dm = -2 N d and
    # dE/dlog(s) = -2 v. The paper divides the gradient by the return's standard deviation.
    miss, variance = np.array([0.5, -1.0]), STEPS * DEVIATION**2
    spread = np.sqrt(np.sum(4 * miss**2 * variance + 2 * variance**2))
    policy = constant_policy()
    episodes, sums = sample_sums_of_light(policy, 30_000)
    returns = -(sums - torch.tensor(STEPS * MEAN - miss)).square().sum(dim=1)

    estimate_gradient(policy, episodes, returns)

    # The tolerances are about three standard errors.
    assert policy.mean_head.bias.grad.numpy() == pytest.approx(-2 * STEPS * miss / spread, abs=0.35)
    assert policy.deviation_head.bias.grad.numpy() == pytest.approx(
        -2 * variance / spread, abs=0.12
    )


def test_every_weight_gets_the_gradient_of_the_papers_sum_over_episodes():
    rng, task = np.random.default_rng(0), Task(case=2)
    policy = GaussianPolicy(task, Parameters(), "log")
    policy.initialise(rng)
    episodes, _ = sample_sums_of_light(policy, 3)
    objective = 0
    # The returns 1, 2 and 6 have the mean 3 and the variance 14 / 3.
    for index, advantage in enumerate(np.array([-2, -1, 3]) / np.sqrt(14 / 3)):
        normal = torch.distributions.Normal(*policy.distribution(episodes.observations[:, index]))
        objective += advantage * normal.log_prob(episodes.actions[:, index]).sum() / 3
    expected = torch.autograd.grad(objective, list(policy.parameters()))

    estimate_gradient(policy, episodes, torch.tensor([1.0, 2.0, 6.0], dtype=torch.float64))

    for weights, gradient in zip(policy.parameters(), expected, strict=True):
        torch.testing.assert_close(weights.grad, gradient, atol=1e-4, rtol=1e-3)


def test_equal_returns_give_no_gradient():
    policy = constant_policy()
    episodes, _ = sample_sums_of_light(policy, 4)
    estimate_gradient(policy, episodes, torch.ones(4, dtype=torch.float64))
    assert not any(weights.grad.any() for weights in policy.parameters())


def new_learner(function, **method):
    method = Method(episodes=20, **method)
    return Learner(Task(case=2), function, method, Parameters(), np.random.default_rng(0))


def test_patience_ends_training_and_the_policy_is_the_one_that_earned_the_best_return():
    means, seen = iter([1, 5, 2, 7, 7, 6, 3, 100]), []

    def scripted(error):
        seen.append(learner.policy.mean_head.bias.tolist())
        return next(means) + torch.tensor([-1.0, 1.0]).repeat(len(error) // 2)

    learner = new_learner(scripted, patience=3)
    training = train(learner)

    assert training.mean_returns == [1, 5, 2, 7, 7, 6, 3]
    assert training.policy.mean_head.bias.tolist() == seen[3] != seen[4]


def test_the_defaults_are_the_papers():
    method, tasks = Method(), [Task(case=case) for case in (1, 2, 3, 4)]
    assert (method.episodes, method.learning_rate) == (500, 0.001)
    assert [method.epochs_for(task) for task in tasks] == [500, 800, 500, 800]
    assert [method.patience_for(task) for task in tasks] == [100, 800, 500, 800]


def test_a_run_that_diverges_keeps_its_best_policy():
    def overflow(error):
        learner.policy.hidden[0].bias.data += float("inf")
        return quadratic_return(error)

    learner = new_learner(overflow, optimiser="sgd")
    training = train(learner)
    assert len(training.mean_returns) == 1
    assert all(weights.isfinite().all() for weights in training.policy.parameters())


@pytest.mark.parametrize(
    ("function", "cause"),
    [(lambda e: e.sum(), "one value for each"), (lambda e: e.sum(dim=(1, 2)) / 0, "not finite")],
)
def test_a_faulty_return_function_is_explained(function, cause):
    with pytest.raises(InputError, match=cause):
        new_learner(function).epoch()


def test_a_return_of_ones_own_learns_to_track():
    experiment = Experiment("absolute", lambda error: -error.abs().sum(dim=(1, 2)))
    first, later = (
        run_trial(Trial(Task(case=2), experiment, 1, Method(epochs=epochs, scoring_episodes=5)))
        for epochs in (1, 120)
    )
    assert later.naae < first.naae / 3
