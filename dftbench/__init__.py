"""An open design-for-test workbench for mixed-signal chips."""
