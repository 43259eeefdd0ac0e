"""Monte Carlo simulation: from a scenario to a result, its reports, rankings and the paper."""
