"""Self-tests of analog blocks: the plan, the scheme's search, the circuitry and its windows."""
