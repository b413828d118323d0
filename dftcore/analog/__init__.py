"""SPICE decks, ngspice, defects, campaigns, test generation and diagnosis."""

from dftcore.lazy import exports

_HOMES = {
    "Deck": "deck.deck",
    "Device": "deck.devices",
    "AnalogPlan": "plan",
    "AnalogTest": "plan",
    "Measure": "plan",
    "Sampling": "plan",
    "load_plan": "plan",
    "plan_to_toml": "plan_text",
    "Defect": "defects.defect",
    "inject": "defects.defect",
    "DefectSettings": "defects.settings",
    "DefectList": "defects.universe",
    "list_defects": "defects.universe",
    "MonteCarlo": "variation",
    "Sample": "variation",
    "Spread": "variation",
    "derive_limit": "variation",
    "Job": "jobs",
    "Limit": "ngspice.protocol",
    "Outcome": "ngspice.attempts",
    "Simulator": "simulator",
    "ProbeSettings": "test_points",
    "Ranking": "test_points",
    "rank_test_points": "test_points",
    "Baseline": "campaign.baseline",
    "measure_plan": "campaign.baseline",
    "CampaignResult": "campaign.results",
    "Coverage": "campaign.results",
    "DefectResult": "campaign.results",
    "GoodCircuitFails": "campaign.run",
    "run_campaign": "campaign.run",
    "cover_plan": "campaign.report",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
