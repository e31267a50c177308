"""What an action warns of, and a way to do as a warning says."""

import re
import warnings

import jointmi as jm

SHORT = {"m": 2, "chains": 1, "warmup": 5, "thin": 1, "seed": 1, "n_jobs": 1}
_ADVICE = re.compile(r"(design=)?(jm\.\w+\((?:\"[^\"]*\"|'[^']*'|[^()])*\))|kinds=(\{.*?\})")


def heard(action, *arguments, **options):
    """Return the result, and the notes that were given as warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = action(*arguments, **options)
    return result, [w.message.args[0] for w in caught if w.category is jm.JointMIWarning]


def codes(*arguments, **options):
    """Return the codes of the warnings that `fit` gives."""
    return [note.code for note in heard(jm.fit, *arguments, **options)[1]]


def impute(data, model=None, **options):
    return heard(jm.impute, data, model, **SHORT | options)[0]


def advised(note):
    """Evaluate the calls in a note, as keywords of `impute`."""
    if given := re.search(r"jm\.impute\(data, (.*?\))(?=[,.] [a-zA-Z]+ [a-z]|\.?$)", note):
        return eval(f"dict({given[1]}", {"jm": jm})
    keywords = {"by": eval(by[1])} if (by := re.search(r"with by=('.*?')", note)) else {}
    for design, call, kinds in _ADVICE.findall(note):
        name = "kinds" if kinds else "design" if design else "model"
        keywords[name] = eval(call or kinds, {"jm": jm})
    assert keywords
    return keywords
