"""The catalogue's models. Each is an ordinary `Model` of flows."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from .._errors import InputError, suggest
from .._model import Flow, Model
from ._rates import Rate, combine

_Constructor = TypeVar("_Constructor", bound=Callable[..., Model])
_MODELS: dict[str, tuple[Callable[..., Model], str]] = {}


def _listed(description: str) -> Callable[[_Constructor], _Constructor]:
    def register(constructor: _Constructor) -> _Constructor:
        _MODELS[constructor.__name__] = (constructor, description)
        return constructor

    return register


def catalogue() -> dict[str, str]:
    """The name of each model in the catalogue, with a description in one line.

    >>> jaxepi.models.catalogue()["sir"]
    'SIR in a closed population'
    """
    return {name: description for name, (_, description) in _MODELS.items()}


def get(name: str, /, **values: Any) -> Model:
    """The catalogue's model of that name. The keywords are those of its own function.

    >>> jaxepi.models.get("sis", beta=0.4).parameters
    {'beta': 0.4, 'gamma': 0.1}
    """
    if not isinstance(name, str) or name not in _MODELS:
        raise InputError(f"the catalogue has no model {name!r:.60}. {suggest(name, _MODELS)}")
    return _MODELS[name][0](**values)


def _finish(model: Model, incidence: Rate | None, treatment: Rate | None, values: Mapping[str, Any]) -> Model:
    model = combine(model, incidence=incidence, treatment=treatment)
    known = [*model.parameters, *model.compartments]
    values = {name if name in known else name.removesuffix("_"): value for name, value in values.items()}
    for name, value in values.items():
        if name not in known:
            raise InputError(f"{name!r} is not a parameter or a compartment of this model. {suggest(name, known)}")
        if value is None:
            raise InputError(f"{name}: expected a value, not None. Leave it out to keep the default.")
    return model.replace(
        parameters={name: value for name, value in values.items() if name in model.parameters},
        initial={name: value for name, value in values.items() if name in model.compartments},
    )


def _infection(to: str, rate: str) -> Flow:
    return Flow("S", to, rate, new_infection=True)


def _deaths(rate: str, compartments: str) -> dict[str, Flow]:
    return {f"death_{name}": Flow(name, None, f"{rate} * {name}") for name in compartments}


@_listed("SIR in a closed population")
def sir(*, incidence: Rate | None = None, treatment: Rate | None = None, **values: Any) -> Model:
    """SIR in a closed population, with standard incidence: R0 = beta / gamma.

    Like every model of the catalogue, it takes another `incidence` or `treatment`, and parameters and initial
    values by name.

    >>> print(jaxepi.models.sir(beta=1.5, gamma=0.5, S=762, I=1).flows["infection"].rate)
    beta * S * I / N
    """
    model = Model(
        parameters={"beta": 0.3, "gamma": 0.1},
        initial={"S": 990, "I": 10, "R": 0},
        define={"N": "S + I + R"},
        flows={"infection": _infection("I", "beta * S * I / N"), "recovery": Flow("I", "R", "gamma * I")},
    )
    return _finish(model, incidence, treatment, values)


@_listed("SIS in a closed population")
def sis(*, incidence: Rate | None = None, treatment: Rate | None = None, **values: Any) -> Model:
    """SIS in a closed population, with standard incidence: R0 = beta / gamma.

    >>> jaxepi.models.sis().compartments
    ('S', 'I')
    """
    model = Model(
        parameters={"beta": 0.3, "gamma": 0.1},
        initial={"S": 990, "I": 10},
        define={"N": "S + I"},
        flows={"infection": _infection("I", "beta * S * I / N"), "recovery": Flow("I", "S", "gamma * I")},
    )
    return _finish(model, incidence, treatment, values)


@_listed("SEIR in a closed population")
def seir(*, incidence: Rate | None = None, treatment: Rate | None = None, **values: Any) -> Model:
    """SEIR in a closed population, with standard incidence. Latency ends at the rate `sigma`.

    >>> jaxepi.models.seir().parameters
    {'beta': 0.3, 'sigma': 0.2, 'gamma': 0.1}
    """
    model = Model(
        parameters={"beta": 0.3, "sigma": 0.2, "gamma": 0.1},
        initial={"S": 990, "E": 0, "I": 10, "R": 0},
        define={"N": "S + E + I + R"},
        flows={
            "infection": _infection("E", "beta * S * I / N"),
            "onset": Flow("E", "I", "sigma * E"),
            "recovery": Flow("I", "R", "gamma * I"),
        },
    )
    return _finish(model, incidence, treatment, values)


@_listed("SIR whose treatment rate jumps at a threshold (Guo, Huang and Zou 2012)")
def guo2012(*, incidence: Rate | None = None, treatment: Rate | None = None, **values: Any) -> Model:
    """SIR with discontinuous treatment: Guo, Huang and Zou (2012), Math. Biosci. Eng. 9, 97-110.

    `A` is recruitment, `d` natural death, `lambda` transmission (`lambda_` as a keyword), `gamma` recovery and
    `epsilon` death from the disease. Each case is treated at the rate `c1` up to `threshold`, and `c2` above it.

    >>> jaxepi.models.guo2012(lambda_=0.02).parameters["lambda"]
    0.02
    """
    model = Model(
        parameters={"A": 10, "d": 0.1, "lambda": 0.01, "gamma": 0.2, "epsilon": 0.1}
        | {"c1": 0, "c2": 0.2, "threshold": 10},
        initial={"S": 90, "I": 2, "R": 0},
        flows={
            "birth": Flow(None, "S", "A"),
            "infection": _infection("I", "lambda * S * I"),
            "recovery": Flow("I", "R", "gamma * I"),
            "disease_death": Flow("I", None, "epsilon * I"),
            **_deaths("d", "SIR"),
            "treatment": Flow("I", "R", "c2 * I if I > threshold else c1 * I"),
        },
    )
    return _finish(model, incidence, treatment, values)


@_listed("SEIR whose treatment rate jumps at a threshold (Zhang, Kang, Wang and Liu 2015)")
def zhang2015(*, incidence: Rate | None = None, treatment: Rate | None = None, **values: Any) -> Model:
    """SEIR with discontinuous treatment: Zhang, Kang, Wang and Liu (2015), Advances in Difference Equations.

    `Lambda` is recruitment, `mu` natural death, `beta` transmission, `epsilon` the end of latency, `alpha` death
    from the disease and `gamma` recovery. Each case is treated at the rate `c1` up to `threshold`, and `c2` above.

    >>> jaxepi.models.zhang2015(c2=0.5).switches
    ('I > threshold',)
    """
    model = Model(
        parameters={"Lambda": 240, "mu": 0.02, "alpha": 0.01, "gamma": 0.3, "epsilon": 0.2, "beta": 0.0002}
        | {"c1": 0, "c2": 1.5, "threshold": 30},
        initial={"S": 11900, "E": 50, "I": 10, "R": 0},
        flows={
            "birth": Flow(None, "S", "Lambda"),
            "infection": _infection("E", "beta * S * I"),
            "onset": Flow("E", "I", "epsilon * E"),
            "recovery": Flow("I", "R", "gamma * I"),
            "disease_death": Flow("I", None, "alpha * I"),
            **_deaths("mu", "SEIR"),
            "treatment": Flow("I", "R", "c2 * I if I > threshold else c1 * I"),
        },
    )
    return _finish(model, incidence, treatment, values)


@_listed("SIS with saturated incidence and treatment of limited capacity (Wang and Jiang 2014)")
def wang2014(*, incidence: Rate | None = None, treatment: Rate | None = None, **values: Any) -> Model:
    """SIS with limited treatment: Wang and Jiang (2014), Advances in Difference Equations 2014:246.

    `A` is recruitment, `d` natural death, `beta` transmission, `alpha` its saturation in S, `gamma` recovery and
    `epsilon` death from the disease. Up to `I0` cases are treated, each at the rate `delta`.

    >>> jaxepi.models.wang2014().flows["treatment"]
    Flow(from_='I', to='S', rate='delta * min(I, I0)')
    """
    model = Model(
        parameters={"A": 10, "d": 0.1, "beta": 0.02, "alpha": 0.01, "gamma": 0.1, "epsilon": 0.1}
        | {"delta": 0.8, "I0": 2},
        initial={"S": 90, "I": 10},
        flows={
            "birth": Flow(None, "S", "A"),
            "infection": _infection("I", "beta * S * I / (1 + alpha * S)"),
            "recovery": Flow("I", "S", "gamma * I"),
            "disease_death": Flow("I", None, "epsilon * I"),
            **_deaths("d", "SI"),
            "treatment": Flow("I", "S", "delta * min(I, I0)"),
        },
    )
    return _finish(model, incidence, treatment, values)


_LUO = {"b": 0.02, "beta": 0.8, "gamma": 0.1, "alpha1": 2, "epsilon": 0.5, "k": 0.4, "alpha": 0.1}
_LUO_STAGES = {
    "onset": Flow("E", "I", "epsilon * E"),
    "progression": Flow("I", "V", "k * I"),
    "recovery": Flow("V", "S", "alpha * V"),
}


@_listed("Acute and chronic hepatitis C, in fractions (Luo and Xiao 2011)")
def luo2011(*, incidence: Rate | None = None, treatment: Rate | None = None, **values: Any) -> Model:
    """Acute (I) and chronic (V) infection, in fractions: Luo and Xiao (2011), J. Appl. Math. Bioinf. 1(2), 99-107.

    `b` is birth, `beta` and `gamma` transmission from I and V, `alpha1` saturation, `epsilon` the end of latency,
    `k` progression and `alpha` recovery. Another `incidence` replaces only the infection by acute cases.

    >>> [name for name, flow in jaxepi.models.luo2011().flows.items() if flow.new_infection]
    ['infection', 'chronic_infection']
    """
    model = Model(
        parameters=_LUO,
        initial={"S": 0.98, "E": 0.01, "I": 0.01, "V": 0},
        flows={
            "birth": Flow(None, "S", "b"),
            "infection": _infection("E", "beta * S * I / (1 + alpha1 * I)"),
            "chronic_infection": _infection("E", "gamma * S * V"),
            **_LUO_STAGES,
            **_deaths("b", "SEIV"),  # newborns dilute each fraction, whatever the death rate
        },
    )
    return _finish(model, incidence, treatment, values)


@_listed("Acute and chronic hepatitis C, in counts (Luo and Xiao 2011)")
def luo2011_counts(*, incidence: Rate | None = None, treatment: Rate | None = None, **values: Any) -> Model:
    """The counts whose fractions are `luo2011`. With the death rate `d`, N grows like exp((b - d) t).

    >>> jaxepi.models.luo2011_counts().flows["infection"].rate
    'beta * S * I / (N + alpha1 * I)'
    """
    model = Model(
        parameters=_LUO | {"d": 0.02},
        initial={"S": 9800, "E": 100, "I": 100, "V": 0},
        define={"N": "S + E + I + V"},
        flows={
            "birth": Flow(None, "S", "b * N"),
            "infection": _infection("E", "beta * S * I / (N + alpha1 * I)"),
            "chronic_infection": _infection("E", "gamma * S * V / N"),
            **_LUO_STAGES,
            **_deaths("d", "SEIV"),
        },
    )
    return _finish(model, incidence, treatment, values)


@_listed("SEIR with any incidence and treatment; by default its example (Elkhair and Kaddar 2017)")
def elkhair2017(*, incidence: Rate | None = None, treatment: Rate | None = None, **values: Any) -> Model:
    """SEIR with any incidence and treatment: Elkhair and Kaddar (2017), Research in Applied Mathematics.

    `A` is recruitment, `d` death, `sigma` the end of latency and `gamma` recovery. The defaults are the paper's
    example in a population of 100: Beddington-DeAngelis incidence and convex treatment.

    >>> jaxepi.models.elkhair2017(treatment=jaxepi.models.treatment("linear", r=0.1)).flows["treatment"].rate
    'r * I'
    """
    model = Model(
        parameters={"A": 0.5, "d": 0.005, "sigma": 0.1, "gamma": 0.02}
        | {"beta": 0.1, "alpha1": 0.9, "alpha2": 0.9, "r1": 0.5, "r2": 0.1},
        initial={"S": 90, "E": 5, "I": 5, "R": 0},
        flows={
            "birth": Flow(None, "S", "A"),
            "infection": _infection("E", "beta * S * I / (1 + alpha1 * S + alpha2 * I)"),
            "onset": Flow("E", "I", "sigma * E"),
            "recovery": Flow("I", "R", "gamma * I"),
            **_deaths("d", "SEIR"),
            "treatment": Flow("I", "R", "r1 * I^2 / (1 + r2 * I)"),
        },
    )
    return _finish(model, incidence, treatment, values)


@_listed("SIR with vaccination at birth and vertical transmission (model 1.8 of Elkhair and Kaddar 2017)")
def hu2012(*, incidence: Rate | None = None, treatment: Rate | None = None, **values: Any) -> Model:
    """Model (1.8) of Elkhair and Kaddar (2017), after Hu, Ma and Ruan (2012), with its flows balanced.

    Uninfected and infected people are born and die at the rates `b` and `delta`. The share `m` of the former's
    newborns goes unvaccinated, and the share `p` of the latter's is healthy. The values are illustrative.

    >>> jaxepi.models.hu2012().flows["vertical_transmission"]
    Flow(to='I', rate='(1 - p) * delta * I')
    """
    model = Model(
        parameters={"b": 0.02, "delta": 0.03, "m": 0.6, "p": 0.8, "beta": 0.002, "alpha": 0.01, "gamma": 0.1}
        | {"k": 0.3, "I0": 10},
        initial={"S": 590, "I": 10, "R": 400},
        flows={
            "birth": Flow(None, "S", "b * m * (S + R) + p * delta * I"),
            "vaccinated_birth": Flow(None, "R", "b * (1 - m) * (S + R)"),
            # R0 counts horizontal infections; infected newborns lengthen the stay in I.
            "vertical_transmission": Flow(None, "I", "(1 - p) * delta * I"),
            "infection": _infection("I", "beta * S * I / (1 + alpha * I)"),
            "recovery": Flow("I", "R", "gamma * I"),
            **_deaths("b", "SR"),
            **_deaths("delta", "I"),
            "treatment": Flow("I", "R", "k * min(I, I0)"),
        },
    )
    return _finish(model, incidence, treatment, values)


@_listed("SIRS with non-monotone incidence and infected recruits (model 1.9 of Elkhair and Kaddar 2017)")
def li2013(*, incidence: Rate | None = None, treatment: Rate | None = None, **values: Any) -> Model:
    """Model (1.9) of Elkhair and Kaddar (2017), after Li and Cui (2013), with its flows balanced.

    The share `p` of the `A` recruits is infected; unless it is 0 there is no disease-free equilibrium. `nu` is
    recovery, `mu` death from the disease and `gamma` loss of immunity. The source leaves the treatment open, so it
    is linear here. The values are illustrative.

    >>> jaxepi.models.li2013().flows["infection"].rate
    'beta * S * I / (1 + alpha * I^2)'
    """
    model = Model(
        parameters={"A": 10, "p": 0.01, "d": 0.1, "beta": 0.02, "alpha": 0.01, "mu": 0.05, "nu": 0.2, "gamma": 0.05}
        | {"r": 0.2},
        initial={"S": 95, "I": 5, "R": 0},
        flows={
            "birth": Flow(None, "S", "(1 - p) * A"),
            "importation": Flow(None, "I", "p * A"),
            "infection": _infection("I", "beta * S * I / (1 + alpha * I^2)"),
            "recovery": Flow("I", "R", "nu * I"),
            "waning": Flow("R", "S", "gamma * R"),
            "disease_death": Flow("I", None, "mu * I"),
            **_deaths("d", "SIR"),
            "treatment": Flow("I", "R", "r * I"),
        },
    )
    return _finish(model, incidence, treatment, values)


@_listed("SEIR with saturated incidence and saturated treatment (model 1.10 of Elkhair and Kaddar 2017)")
def zhang2014(*, incidence: Rate | None = None, treatment: Rate | None = None, **values: Any) -> Model:
    """Model (1.10) of Elkhair and Kaddar (2017), after Zhang, Jia and Song (2014), with its flows balanced.

    `A` is recruitment, `d` natural death, `epsilon` the end of latency, `nu` recovery and `mu` death from the
    disease. `alpha` saturates the incidence and `k` the treatment. The values are illustrative.

    >>> jaxepi.models.zhang2014().flows["treatment"].rate
    'r * I / (1 + k * I)'
    """
    model = Model(
        parameters={"A": 10, "d": 0.1, "beta": 0.012, "alpha": 0.01, "epsilon": 0.4, "mu": 0.02, "nu": 0.08}
        | {"r": 1, "k": 1},
        initial={"S": 80, "E": 10, "I": 10, "R": 0},
        flows={
            "birth": Flow(None, "S", "A"),
            "infection": _infection("E", "beta * S * I / (1 + alpha * I)"),
            "onset": Flow("E", "I", "epsilon * E"),
            "recovery": Flow("I", "R", "nu * I"),
            "disease_death": Flow("I", None, "mu * I"),
            **_deaths("d", "SEIR"),
            "treatment": Flow("I", "R", "r * I / (1 + k * I)"),
        },
    )
    return _finish(model, incidence, treatment, values)
