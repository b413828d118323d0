import numpy as np
from pytest import approx

from dftbench.report.converters import converter_figures
from dftcore.analog.converters import coherent_sine, dac_linearity, dynamic_figures


def test_a_long_curve_is_thinned_and_keeps_its_spikes():
    levels = np.arange(2**14) + np.random.default_rng(1).normal(0, 0.01, 2**14)
    levels[[1234, 9001]] += 0.7, -0.4
    linearity = dac_linearity(14, dict(enumerate(levels)))
    figures = converter_figures("ramp", "dac", 14, linearity)
    for curve, whole in ((figures.inl, linearity.inl), (figures.dnl, linearity.dnl)):
        assert 500 < len(curve) <= 1000 and curve == sorted(curve) and set(curve) <= set(whole.items())
        assert {0, 1234, 9001, max(whole)} <= set(dict(curve))
    assert (figures.inl_min, figures.inl_max) == (dict(figures.inl)[9001], dict(figures.inl)[1234])


def test_a_sine_alone_gives_no_static_figures():
    dynamic = dynamic_figures(np.round(127 * coherent_sine(1024, 101)), 101, 256)
    figures = converter_figures("tone", "adc", 8, dynamic=dynamic)
    assert (figures.method, figures.inl, figures.inl_max, figures.missing_codes) == ("sine", [], None, None)
    assert figures.enob == approx(8, abs=0.1)
