"""Testing a board's analog nets and parts through the analog test bus."""
