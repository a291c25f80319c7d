from dataclasses import replace

from thetamap.stream.pipeline import Analysis
from thetamap.study.power import DetectionRate, estimate_power

from support.scenarios import NOTHING


def test_a_strong_map_is_nearly_always_found_and_an_absent_grid_seldom():
    chances = estimate_power(replace(NOTHING, map_share=0.2), 150, 8, Analysis())
    assert chances["stacc"] == DetectionRate(8, 8) and chances["hex"].hits <= 2


def test_the_interval_is_wilsons():
    assert str(DetectionRate(80, 100)) == "80.0% (80 of 100; 95% interval 71% to 87%)"
