from .components import Identifications as Identifications, identify_components as identify_components
from .result import Diagnosis as Diagnosis, diagnose_table as diagnose_table
from .settings import DiagnosisPlan as DiagnosisPlan
from .simulate import diagnose_plan as diagnose_plan
