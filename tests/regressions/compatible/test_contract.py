import jointmi as jm
from tests.contract.suite import contract


def analysis(data):
    """A formula and family for whichever of the suite's frames is given."""
    if "y" in data:
        return "y ~ x", "logistic"
    outcome = "z" if "z" in data else data.columns[0]
    terms = "x * b" if {"x", "b", "z"} <= set(data) else "1"
    shared = "".join(f" + x:{name}" for name in ("size", "region") if name in data)
    return f"`{outcome}` ~ {terms}{shared}", "linear"


def chained(data, design):
    if isinstance(design, jm.Matched):
        shared = "".join(f" + x:{name}" for name in ("age", "size", "region") if name in data)
        return jm.SMCFCS(f"d ~ x * b{shared}", "clogit")
    return jm.SMCFCS(*analysis(data))


TestFactored = contract(lambda data, design: jm.Factored(*analysis(data)), slow=True)
TestChained = contract(chained)
