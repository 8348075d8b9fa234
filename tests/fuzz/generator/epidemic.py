"""The epidemic itself: the horizon, groups, the course of infection, births, stiffness and controls."""

from ..description import NUMBER, PEOPLE, PEOPLE_PER_TIME, RATE, Flow, Formula, Quantity, Trait, Unit


def begin(draft):
    """What every other feature builds on: the horizon, the groups, S and I."""
    model = draft.model
    if "late start" in draft.features:
        model.start = float(draft.structure.choice([-30, 17, 365]))
    model.end = model.start + draft.structure.randint(60, 150)
    if "dates" in draft.features:
        model.date = draft.structure.choice(["2024-02-10", "2021-11-11"])
    if "ages" in draft.features:
        model.strata["age"] = ["old", "adult", "young"][: draft.structure.choice([2, 2, 3])]
    if "patches" in draft.features:
        model.strata["patch"] = ["north", "south"]
    draft.host("S", 800, 1200)
    draft.host("I", 4, 15, infected=True)
    draft.parameter("beta", 0.2, 0.8, RATE)
    draft.parameter("gamma", 0.07, 0.25, RATE)


def finish(draft):
    """What depends on the other features: the flows of infection, and those that touch every compartment."""
    model = draft.model
    if "controls" in draft.features:
        _controls(draft)
    if "stiffness" in draft.features:
        _fast_exchange(draft)
    skeleton = next(name for name in SKELETONS if name in draft.features)
    SKELETONS[skeleton](draft)
    everyone = " + ".join(name + draft.index for name in draft.hosts)
    model.definitions = {f"N{draft.index}": Formula(everyone, PEOPLE)} | model.definitions
    if "births" in draft.features:
        _births_and_deaths(draft)
    if "patches" in draft.features:
        _movement(draft)


def _sir(draft):
    draft.host("R")
    _infect(draft, "I", _contact(draft, "I"))
    _recover(draft, "I", "R")


def _sirs(draft):
    _sir(draft)
    draft.transfer("R", "S", draft.parameter("omega", 0.005, 0.08, RATE))


def _sis(draft):
    _infect(draft, "I", _contact(draft, "I"))
    _recover(draft, "I", "S")


def _seir(draft):
    draft.host("E", 0, 8, infected=True)
    draft.host("R")
    _infect(draft, "E", _contact(draft, "I"))
    draft.transfer("E", "I", draft.parameter("sigma", 0.15, 1, RATE))
    _recover(draft, "I", "R")


def _two_strains(draft):
    """The second strain also infects those who have recovered from the first."""
    _sir(draft)
    draft.host("J", 2, 8, infected=True)
    draft.host("Z")
    force = _infect(draft, "J", f"{draft.parameter('fitness', 0.5, 1.6)}*{_contact(draft, 'J')}")
    draft.transfer("R", "J", f"{draft.parameter('escape', 0.1, 0.7)}*{force}")
    _recover(draft, "J", "Z")


def _host_and_vector(draft):
    model = draft.model
    draft.host("R")
    model.compartments["M"] = Quantity(round(draft.draw(1500, 3000)), PEOPLE)
    model.compartments["W"] = Quantity(round(draft.draw(5, 30)), PEOPLE)
    model.infected.append("W")
    model.traits.add(Trait.OPEN)
    death = draft.parameter("mu_v", 0.05, 0.2, RATE)
    model.flows += [
        Flow("", "M", draft.parameter("emergence", 150, 300, PEOPLE_PER_TIME)),
        Flow("M", "W", f"beta*M*{draft.total('I')}/{draft.total('N')}"),
        Flow("M", "", f"{death}*M"),
        Flow("W", "", f"{death}*W"),
    ]
    _infect(draft, "I", f"{draft.parameter('bite', 0.1, 0.5)}*W/{draft.total('N')}")
    _recover(draft, "I", "R")


SKELETONS = {
    "SIR": _sir,
    "SIRS": _sirs,
    "SIS": _sis,
    "SEIR": _seir,
    "two strains": _two_strains,
    "host and vector": _host_and_vector,
}


def _contact(draft, infectious):
    """The share of one person's contacts that are infectious."""
    model = draft.model
    met = draft.index.replace("age", "j")
    if "mass action" in draft.features:
        share = f"{draft.parameter('density', 0.001, 0.002, Unit(people=-1))}*{infectious}{met}"
    elif "saturating incidence" in draft.features:
        share = f"{infectious}{met}/(N{met} + {draft.parameter('caution', 0.5, 5)}*{infectious}{met})"
    else:
        share = f"{infectious}{met}/N{met}"
    if "age" not in model.strata:
        return share
    ages = len(model.strata["age"])
    model.parameters["C[age, age]"] = Quantity(draft.draw(0.15, 1.2, [ages, ages]), NUMBER)
    return f"sum(C[age, j]*{share} for j in age)"


def _infect(draft, target, contact):
    """Adds the force of infection and its flows, and returns the force's name."""
    model = draft.model
    index = draft.index
    force = f"force_{target}{index}"
    model.definitions[force] = Formula("*".join(["beta", *draft.transmission, contact]), RATE)
    draft.transfer("S", target, force)
    incidence = [model.flows[-1].rate]
    if "V" in draft.hosts and draft.structure.random() < 0.5:
        draft.transfer("V", target, f"{draft.parameter('leak', 0.1, 0.6)}*{force}")
        incidence.append(model.flows[-1].rate)
    model.cumulatives.setdefault(f"cases{index}", Formula(" + ".join(incidence), PEOPLE))
    return force


def _recover(draft, source, target):
    draft.transfer(source, target, "*".join(["gamma", *draft.recovery]))


def _births_and_deaths(draft):
    draft.model.traits.add(Trait.OPEN)
    death = draft.parameter("mu", 0.004, 0.03, RATE)
    if draft.structure.random() < 0.5:
        births = f"{death}*N{draft.index}"
    else:
        births = draft.parameter("births", 3, 15, PEOPLE_PER_TIME)
    draft.model.flows.append(Flow("", f"S{draft.index}", births))
    for name in draft.hosts:
        draft.transfer(name, "", death)


def _movement(draft):
    model = draft.model
    model.parameters["travel[patch]"] = Quantity(draft.draw(0.005, 0.08, [2]), RATE)
    elsewhere = draft.index.replace("patch", "k in patch")
    for name in draft.hosts:
        model.flows.append(Flow(name + draft.index, name + elsewhere, f"travel[patch]*{name}{draft.index}"))


def _fast_exchange(draft):
    """People go in and out of isolation, up to 100,000 times as fast as they recover."""
    draft.model.traits.add(Trait.STIFF)
    source = draft.structure.choice(["S", "I"])
    draft.host("Q", infected=source == "I")
    fast = draft.parameter("fast", 100, 10_000, RATE)
    draft.transfer(source, "Q", f"{draft.parameter('isolated', 0.1, 0.5)}*{fast}")
    draft.transfer("Q", source, fast)


def _controls(draft):
    model = draft.model
    model.controls = {"u": 0.8, "v": 1.0}
    draft.transmission.append("(1 - u)")
    draft.recovery.append("(1 + v)")
    price_u = draft.parameter("price_u", 100, 1000, PEOPLE)
    price_v = draft.parameter("price_v", 100, 1000, PEOPLE)
    model.running_cost = f"I + {price_u}*u**2 + {price_v}*v**2"
