"""The `Metric` contract, chunks of trials, and summaries of them that can be merged."""
