import pickle

import casadi
import numpy as np
import pytest
from scipy.special import exprel

from phaseless import FitzHughNagumo, HodgkinHuxley, PhaselessError, ReducedHH
from phaseless.neurons.catalog import load_model
from phaseless.neurons.functions import linoid

HOPF = """
from phaseless import Model

class Hopf(Model):
    name, variables, initial, voltage_scale = "hopf", ("x", "y"), (0.1, 0.0), 1.0
    defaults = {"growth": 4.0, "speed": 2.0}

    @staticmethod
    def equations(state, current, p):
        x, y = state
        gain = p.growth - x * x - y * y
        return gain * x - p.speed * y + current, gain * y + p.speed * x
"""


@pytest.mark.parametrize(
    ("kind", "period", "spike_point", "equilibrium"),
    [
        (ReducedHH, 11.84628, [44.70638, 0.459736], [-59.60441, 0.402577]),
        (
            HodgkinHuxley,
            14.63832,
            [30.43245, 0.907896, 0.234093, 0.565637],
            [-59.57203, 0.098133, 0.403415, 0.403094],
        ),
        (FitzHughNagumo, 1.430894, [1.062584, -0.110563], [0, 0]),
    ],
)
def test_cycle_and_equilibrium_match_known_values(kind, period, spike_point, equilibrium):
    neuron = kind()
    assert neuron.period_ms == pytest.approx(period, rel=1e-6)
    assert neuron.spike_point == pytest.approx(spike_point, rel=1e-6, abs=1e-6)
    assert neuron.equilibrium == pytest.approx(equilibrium, rel=1e-6, abs=1e-6)


def test_a_users_model_gets_its_closed_form_cycle(tmp_path):
    (tmp_path / "hopf.py").write_text(HOPF)
    neuron = load_model(str(tmp_path / "hopf.py"), {"growth": 9, "speed": 0.5})
    assert neuron.period_ms == pytest.approx(4 * np.pi, rel=1e-7)
    assert neuron.spike_point == pytest.approx([3, 0], abs=1e-6)
    assert neuron.equilibrium == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gain * y + p.speed * x", "p.sped", "line 12"),
        (", gain * y + p.speed * x", ",", "return 1 values"),
        ("(0.1, 0.0)", "(0.1,)", "one value for each"),
        ("(Model)", "", "0 subclasses"),
        ("x, y = state", "x, y = = state", "syntax"),
    ],
)
def test_a_faulty_model_file_is_refused_with_its_cause(tmp_path, old, new, message):
    (tmp_path / "hopf.py").write_text(HOPF.replace(old, new))
    with pytest.raises(PhaselessError, match=message):
        load_model(str(tmp_path / "hopf.py"))


@pytest.mark.parametrize("voltage", [-40.0, -55.0])
def test_rates_are_smooth_through_their_zero_over_zero_points(voltage):
    neuron = HodgkinHuxley()
    below, at, above = (neuron.derivative([voltage + d, 0.1, 0.4, 0.4]) for d in (-1e-3, 0, 1e-3))
    assert at == pytest.approx((below + above) / 2, abs=1e-7)
    slope = neuron.jacobian([voltage, 0.1, 0.4, 0.4])[:, 0]
    assert slope == pytest.approx((above - below) / 2e-3, abs=1e-7)


def test_the_linoid_is_as_accurate_as_it_states():
    points = np.linspace(-0.2, 0.2, 801)
    found = np.array([float(linoid(casadi.DM(x))) for x in points])
    assert found == pytest.approx(1 / exprel(-points), abs=3e-9, rel=0)


def test_parameters_change_the_neuron_and_survive_pickling():
    neuron = pickle.loads(pickle.dumps(ReducedHH(bias=20)))
    assert neuron == ReducedHH(bias=20) != ReducedHH()
    assert neuron.period_ms < 0.85 * ReducedHH().period_ms


@pytest.mark.parametrize("parameters", [{"bias": 0}, {"bias": 500}, {"capacitance": 0}])
def test_a_neuron_that_does_not_oscillate_says_so(parameters):
    with pytest.raises(PhaselessError, match="does not oscillate"):
        _ = ReducedHH(**parameters).period_ms


def test_a_silent_neuron_still_has_its_resting_state():
    assert HodgkinHuxley(bias=0).equilibrium[0] == pytest.approx(-65, abs=0.01)


def test_unknown_names_suggest_the_right_one():
    with pytest.raises(PhaselessError, match='Did you mean "bias"'):
        ReducedHH(bais=1)
    with pytest.raises(PhaselessError, match='Did you mean "reduced-hh"'):
        load_model("reduced_hh")
