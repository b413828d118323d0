from .chip.design import load_access as load_access
from .environment import requirements as requirements
from .evaluation.run import evaluate as evaluate
from .evaluation.sequences.pins import ChipPins as ChipPins
from .project import init as init
from .project.schema import chip_schema as chip_schema
from .report.reading import load_report as load_report
