"""Campaigns: the defect-free circuit first, then every defect, then the coverage."""
