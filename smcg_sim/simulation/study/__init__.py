"""From a scenario to a result: sweeps, the runner, its executors, and resuming."""
