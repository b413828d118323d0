"""The engines: digital test, analog defect simulation and co-simulation."""
