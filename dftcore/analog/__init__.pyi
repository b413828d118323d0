from .campaign.baseline import Baseline as Baseline, measure_plan as measure_plan
from .campaign.report import cover_plan as cover_plan
from .campaign.results import (
    CampaignResult as CampaignResult,
    Coverage as Coverage,
    DefectResult as DefectResult,
)
from .campaign.run import GoodCircuitFails as GoodCircuitFails, run_campaign as run_campaign
from .deck.deck import Deck as Deck
from .deck.devices import Device as Device
from .defects.defect import Defect as Defect, inject as inject
from .defects.settings import DefectSettings as DefectSettings
from .defects.universe import DefectList as DefectList, list_defects as list_defects
from .ngspice.attempts import Outcome as Outcome
from .ngspice.protocol import Limit as Limit
from .plan import (
    AnalogPlan as AnalogPlan,
    AnalogTest as AnalogTest,
    Measure as Measure,
    Sampling as Sampling,
    load_plan as load_plan,
)
from .plan_text import plan_to_toml as plan_to_toml
from .simulation.jobs import Job as Job
from .simulation.simulator import Simulator as Simulator
from .test_points import (
    ProbeSettings as ProbeSettings,
    Ranking as Ranking,
    rank_test_points as rank_test_points,
)
from .variation import (
    MonteCarlo as MonteCarlo,
    Sample as Sample,
    Spread as Spread,
    derive_limit as derive_limit,
)
