import pytest

import jaxepi


@pytest.fixture(scope="session")
def thermostat():
    return jaxepi.Model(
        parameters={"outside": 18, "power": 2},
        initial={"y": 15},
        equations={"y": "-0.1 * (y - outside) + power * heat"},
        triggers={"heat": jaxepi.Trigger(on="y < 22", off="y > 23.5")},
    )


@pytest.fixture(scope="session")
def oscillating():
    """Wang's model with an unstable focus inside a stable cycle."""
    return jaxepi.models.wang2014(beta=0.4, alpha=0.1, epsilon=1, delta=2, I0=4)
