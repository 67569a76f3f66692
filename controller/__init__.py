"""The runtime: estimator, policy, loop and journal."""
