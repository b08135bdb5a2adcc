"""The `Metric` contract, how a metric is run, and the built-in metrics."""
