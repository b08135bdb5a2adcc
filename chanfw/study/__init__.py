"""What a script holds: a `Scenario`, its `Results`, and searches over scenarios."""
