"""From a scenario to a result: plug-ins, the runner, its executors, and resuming."""
