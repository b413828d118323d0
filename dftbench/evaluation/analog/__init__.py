"""What a variant detects in the analog blocks: what a tester can reach, and what it finds there."""
