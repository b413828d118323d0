from .generate import GeneratedTests as GeneratedTests, generate_tests as generate_tests
from .settings import GenerationPlan as GenerationPlan
