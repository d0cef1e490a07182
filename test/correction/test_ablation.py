import pytest

from ..benchmarks.ablation import PACKAGE, ROOT
from ..benchmarks.ablation_stages import STAGES


@pytest.mark.parametrize("stage", STAGES)
def test_the_ablation_still_finds_the_code_of_each_stage(stage):
    for name, old, _ in STAGES[stage]:
        assert (ROOT / PACKAGE / name).read_text(encoding="utf-8").count(old) == 1
