"""Running many SPICE jobs: on this machine or a cluster, with a store of their outcomes."""
