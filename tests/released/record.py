"""Record a release: ``python -m tests.released.record FOLDER``, with that release importable.

It writes the public names, one saved file of each sort, and the warnings that fits give on the
files of this and every earlier release. A release's folder is never rewritten.
"""

import argparse
import inspect
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jointmi as jm
from tests.sampling.make_fixture import fixture_frame

STUDY = jm.datasets.endometrial()[["set", "d", "gall", "ob", "age"]]
MATCHED = jm.Matched("set", case="d", on="age")
SHORT = {"m": 4, "chains": 2, "warmup": 20, "thin": 5, "seed": 1}
RISKS = "np.log(level) + cigarettes + quantiles(x, 3)"
# By saved file: each formula and family that is fitted to it, with any options.
FITS = {
    "matched": [
        ("d ~ gall + ob", "clogit", {}),
        ("d ~ gall * ob", "clogit", {}),
        ("age ~ ob + I(d * set)", "linear", {}),
    ],
    "clustered": [
        ("score ~ age + grade", "mixed", {}),
        ("score ~ age * grade", "linear", {}),
    ],
    "smcfcs": [
        ("d ~ ob * age", "logistic", {}),
        ("d ~ ob + I(age**2)", "logistic", {}),
        ("d ~ ob * age", "poisson", {}),
        ("age ~ ob + d", "linear", {}),
    ],
    "stacked": [("d ~ gall * ob", "clogit", {"groups": "set"})],
    "cox": [
        (f"Surv(time, status == 1) ~ {RISKS}", "cox", {}),
        (f"Surv(time, status > 1) ~ {RISKS}", "cox", {}),  # the second cause, in other words
        (f"Surv(time, status > 0) ~ {RISKS}", "cox", {}),
        ("Surv(time, status == 1) ~ np.log(level) * x", "cox", {}),
        ("x ~ cigarettes", "linear", {}),
    ],
    "by": [
        ("time ~ arm * x", "linear", {}),
        ("time ~ x * cigarettes", "linear", {"subset": "arm == 'drug'"}),
        ("Surv(time, status == 1) ~ x", "cox", {}),
        ("time ~ x + I(x**2)", "linear", {}),
    ],
    "assigned": [
        ("d ~ both + gall", "clogit", {}),
        ("d ~ both + ob + gall", "clogit", {}),
    ],
}


def arguments(function):
    """Name, kind and whether it is required, for each argument."""
    return [
        [p.name, p.kind.name, p.default is p.empty and not p.kind.name.startswith("VAR")]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def public_names():
    """Every public name, with its arguments if it is a function or a class of ours."""
    found = {}
    for prefix, module in {"jm": jm, "jm.plot": jm.plot, "jm.datasets": jm.datasets}.items():
        for name in module.__all__:
            value = getattr(module, name)
            plain = inspect.isclass(value) and not issubclass(value, Exception)
            found[f"{prefix}.{name}"] = (
                arguments(value) if plain or inspect.isfunction(value) else []
            )
            for member in dir(value) if plain else ():
                if not member.startswith("_") and not hasattr(str, member):
                    own = getattr(value, member)
                    found[f"{prefix}.{name}.{member}"] = arguments(own) if callable(own) else []
    return found


def results():
    """One of each kind of result."""
    imp = jm.impute(STUDY, jm.FCS(), design=MATCHED, **SHORT)
    fits = jm.fit(imp, "d ~ ob", "clogit")
    holed = jm.ampute(STUDY, columns="gall", rate=0.2, seed=1)
    return {
        "Imputations": imp,
        "Fits": fits,
        "Pooled": jm.pool(fits),
        "test": jm.pool(fits).test("ob"),
        "describe": jm.describe(STUDY),
        "Amputation": holed,
        "evaluate": jm.evaluate(jm.impute(holed.data, jm.FCS(), design=MATCHED, **SHORT), holed),
        "Comparison": jm.compare(
            STUDY, "d ~ ob", "clogit", models={"fcs": jm.FCS()}, design=MATCHED, **SHORT
        ),
        "Study": simulation(None),
    }


def attributes():
    """The attributes of each result, and the columns of those that are tables."""
    return {
        f"{kind}.{name}": list(map(str, value.columns)) if isinstance(value, pd.DataFrame) else []
        for kind, result in results().items()
        for name, value in vars(result).items()
        if not name.startswith("_") and name != "data" and name != "truth"
    }


def flags():
    """Each command's flags, with their choices."""
    from jointmi.cli.arguments import parse

    commands = next(
        a for a in parse([]).parser._actions if isinstance(a, argparse._SubParsersAction)
    )
    return {
        f"{command} {flag}": list(action.choices or ())
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings
    }


def methods():
    """Each method of chained equations, with its options."""
    return {name: list(jm.method(name).options) for name in jm.methods().index}


def simulation(checkpoint, replicates=2, **models):
    """A study whose data owe nothing to NumPy's streams."""
    models = models or {"joint": jm.GeneralLocation(), "fcs": jm.FCS()}
    options = {"models": models, "truth": {"ob[T.Yes]": 0.5}, "design": MATCHED, **SHORT}
    return jm.simulate(
        lambda rng: STUDY,
        "d ~ ob",
        "clogit",
        replicates=replicates,
        checkpoint=checkpoint,
        **options,
    )


def cohort(n=240):
    """Two causes of exit, a level with a detection limit, and a question for smokers only."""
    rng = np.random.default_rng(1)
    x, level, smoker = rng.normal(size=n), rng.lognormal(size=n), 1.0 * (rng.random(n) < 0.4)
    return pd.DataFrame(
        {
            "time": rng.exponential(np.exp(-x / 2)).round(4),
            "status": rng.integers(3, size=n),
            "arm": np.tile(["drug", "placebo"], n // 2),
            "x": np.where(rng.random(n) < 0.2, np.nan, x.round(2)),
            "level": np.where(level < 0.4, np.nan, level.round(2)),
            "smoker": np.where(np.arange(n) % 12, smoker, np.nan),
            "cigarettes": np.where(np.arange(n) % 6, smoker * rng.integers(1, 30, n), np.nan),
        }
    )


def imputations():
    """One result of each sort that can be saved."""
    logged = STUDY.assign(age=STUDY["age"].mask(np.arange(len(STUDY)) % 9 == 0)).drop(columns="set")
    matched = jm.impute(STUDY, design=MATCHED, **SHORT)
    skips = {"applies": {"cigarettes": {"smoker": 1}}}
    risks = {"analysis": f"Surv(time, status == 1) ~ {RISKS}", "family": "cox"}
    limits = {"censored": {"level": (0, 0.4)}, "transform": {"level": "log"}}
    return {
        "matched": matched,
        "clustered": jm.impute(
            fixture_frame(), design=jm.Clustered("set"), exclude="remark", **SHORT
        ),
        "smcfcs": jm.impute(
            logged, jm.SMCFCS("d ~ ob * age", "logistic"), transform={"age": "log"}, **SHORT
        ),
        "stacked": jm.Imputations.from_long(matched.long(include_original=True)),
        "cox": jm.impute(cohort(), **risks, **limits, **skips, **SHORT),
        "by": jm.impute(cohort(), by="arm", exclude="level", **skips, **SHORT),
        "assigned": matched.assign(both="ob == 'Yes' and age >= 70"),
    }


def fit_warnings(path, formula, family, options):
    """The code and columns of each warning that a fit to a saved file gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jm.JointMIWarning)
        jm.fit(jm.load(path), formula, family, **options)
    notes = [w.message.args[0] for w in caught if w.category is jm.JointMIWarning]
    return [[note.code, list(note.columns)] for note in notes]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    for name, imp in imputations().items():
        imp.save(folder / f"{name}.nc")
        imp.long().to_csv(folder / f"{name}.csv", index=False)
    simulation(folder / "study.jsonl")
    parts = {f.__name__: f() for f in (public_names, attributes, flags, methods)}
    lines = [f"{json.dumps([part, *item])}\n" for part in parts for item in parts[part].items()]
    (folder / "interface.jsonl").write_text("".join(lines))
    with (folder / "warnings.jsonl").open("w") as file:
        for path in sorted(folder.parent.glob("*/*.nc")):
            for fit in FITS[path.stem]:
                entry = [f"{path.parent.name}/{path.name}", fit, fit_warnings(path, *fit)]
                print(json.dumps(entry), file=file)
