"""The compiled alternating-direction steps, against the same schemes taken by parts."""

import numpy as np
import pytest

import pricebench as pb
from benchmarks.problems import BLACK_SCHOLES, HESTON, HESTON_HULL_WHITE, HOUT_FOULON
from pricebench.methods.grid.fused import steps
from pricebench.methods.grid.stepping import Step
from pricebench.problems.problem import Problem
from pricebench.registry import METHODS

HYBRID = HESTON_HULL_WHITE | {"rho_variance_rate": 0.2}
PAIR = {"model": "multi_black_scholes", "spots": [100, 90], "volatilities": [0.2, 0.3], "rho": 0.4, "rate": 0.05}
SPREAD = PAIR | {"product": "basket", "weights": [1, -1], "option_type": "call", "strike": 5, "maturity": 1}


@pytest.mark.parametrize("name", ["adi-douglas", "adi-craig-sneyd", "adi-mcs", "adi-hv"])
@pytest.mark.parametrize(
    ("terms", "settings"),
    [
        (HESTON, {"nodes": [5, 5]}),
        (HESTON, {"nodes": [16, 12], "coordinates": "log-spot", "boundary": "pde"}),
        (SPREAD, {"nodes": [11, 1030], "coordinates": "spot", "boundary": "neumann"}),
        (HYBRID, {"nodes": [10, 7, 5], "boundary": "pde"}),
        (HYBRID, {"nodes": [9, 40, 36]}),
    ],
)
def test_a_fused_step_is_the_scheme(name, terms, settings):
    method, problem = METHODS.get(name)(), Problem.parse(terms)
    stepper = method.stepper_for(problem, method.settle(problem, settings | {"steps": 200}))
    assert stepper._fused
    fused = np.random.default_rng(1).standard_normal(stepper.system.size)
    plain = fused.copy()
    stepper.advance(fused, range(3))
    for number in range(3):
        stepper.by_parts(plain, Step(stepper.system, number, stepper.dt))
    assert np.abs(fused - plain).max() <= 1e-10 * np.abs(plain).max()


@pytest.mark.parametrize("name", ["adi-douglas", "adi-mcs", "adi-hv"])
@pytest.mark.parametrize(("terms", "nodes"), [(HESTON, [37, 21]), (HYBRID, [21, 9, 7]), (HYBRID, [5, 5, 5])])
def test_threads_change_no_digit(name, terms, nodes, monkeypatch):
    monkeypatch.setattr(steps, "_FEWEST_NODES_FOR_THREADS", 0)
    one, two, three = (pb.price(terms, name, nodes=nodes, steps=8, threads=threads) for threads in (1, 2, 3))
    assert one.status == "ok"
    assert one.values == two.values == three.values


def test_smoothing_leaves_no_cubic_error_on_an_uneven_mesh():
    put = HOUT_FOULON[1]
    found = pb.price(put, "adi-mcs", nodes=[161, 81], steps=80, extrapolate=True).values["price"]
    assert found == pytest.approx(pb.reference(put).values["price"], abs=5e-6)


@pytest.mark.parametrize("nodes", [5, 6, 8, 43, 400])
def test_crank_nicolson_in_sections_is_the_scheme(nodes):
    method, problem = METHODS.get("crank-nicolson")(), Problem.parse(BLACK_SCHOLES)
    stepper = method.stepper_for(problem, method.settle(problem, {"nodes": nodes, "steps": 4}))
    together = np.random.default_rng(1).standard_normal(nodes)
    singly = together.copy()
    stepper.advance(together, range(3))
    for number in range(3):
        stepper.step(singly, Step(stepper.system, number, stepper.dt))
    assert together == pytest.approx(singly, abs=1e-10)
