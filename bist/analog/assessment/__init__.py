"""What a self-test is worth: its coverage, its cost, and its effect in mission mode."""
