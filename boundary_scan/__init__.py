"""IEEE 1149.1, and test access modelled on 1149.4."""
