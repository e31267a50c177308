"""Imputation models and methods, named as a journal's reader would know them.

A loaded model is only its description, which gives its name.
"""

import re

from jointmi.sampling import Imputations
from jointmi.sampling.assumptions import BY_ANALYSIS, Imputed
from jointmi.sampling.imputations import assumptions_of

JOINT_MODELS = {
    "GeneralLocation": "a restricted general location model",
    "LatentNormal": "a latent normal joint model",
    "Normal": "a multivariate normal model",
    "ReferenceBased": "reference-based imputation under a multivariate normal model",
}
_MODELS = JOINT_MODELS | {
    "FCS": "chained equations",
    "SMCFCS": "substantive-model-compatible chained equations",
    "Factored": "a factored regression model that included the analysis",
    "PyMCModel": "a custom Bayesian model, written in PyMC",
}
_METHODS = {
    "norm": "Bayesian linear regression",
    "logreg": "Bayesian logistic regression",
    "polyreg": "Bayesian multinomial logistic regression",
    "polr": "Bayesian proportional-odds regression",
    "poisson": "Bayesian Poisson regression",
    "negbin": "Bayesian negative binomial regression",
    "lognormal": "Bayesian linear regression on the log scale",
    "logitnormal": "Bayesian linear regression on the logit scale",
    "yeojohnson": "Bayesian linear regression after a Yeo-Johnson transformation",
    "semiparametric": "a semiparametric odds-ratio model (Chen, Xie and Qian 2011)",
    "pmm": "predictive mean matching",
    "spmm": "predictive mean matching from a single least-squares fit",
    "midas": "distance-aided selection of donors, with an approximate Bayesian bootstrap",
    "knn": "a nearest-neighbour hot deck, by Euclidean distance",
    "hotdeck": "a nearest-neighbour hot deck, by Gower's distance",
    "famd": "a nearest-neighbour hot deck, after factor analysis of mixed data",
    "bart": "Bayesian additive regression trees",
    "cart": "classification and regression trees",
    "rf": "random forests",
    "gbm": "gradient-boosted trees",
    "xgboost": "gradient-boosted trees (XGBoost)",
    "svm": "support vector machines",
    "glmnet": "elastic-net regression",
    "nbayes": "a naive Bayes classifier",
    "superlearner": "a super learner (a cross-validated ensemble)",
    "mean": "the observed mean",
    "median": "the observed median",
    "mode": "the commonest observed value",
    "naive": "the observed median or commonest level",
    "derived": "recomputation from other variables (passive imputation)",
    "settled": "the only value that was possible",
    BY_ANALYSIS: "the substantive model",
}
_FAMILIES = {"linear": "norm", "logistic": "logreg", "multinomial": "polyreg", "ordinal": "polr"}
_METHODS |= {family: _METHODS[method] for family, method in _FAMILIES.items()}


def classes_of(imputations: Imputations) -> list[str]:
    """Return the name of the model's class; of each, if groups were imputed by different ones."""
    description = str(imputations.model)
    several = assumptions_of(imputations).by is not None and not description.endswith(")")
    found = re.findall(r"(?:^|; )(\w+)\(", description) if several else []
    return list(dict.fromkeys(found)) or [description.partition("(")[0]]


def model_name(imputations: Imputations) -> str:
    """Name the kind of model. One that is not jointmi's own goes by its class."""
    return " or ".join(_MODELS.get(name, f"the model {name}") for name in classes_of(imputations))


def with_method_names(note: str) -> str:
    """Explain the methods in a note such as "Imputed 'x' by pmm."."""
    return re.sub(
        r"(?<= by )\w+(?=[;.])",
        lambda found: f"{found[0]} ({_METHODS[found[0]]})" if found[0] in _METHODS else found[0],
        note,
    )


def method_name(how: Imputed) -> str:
    """Name a column's method, or those that it had in different groups."""
    return " or ".join(
        _METHODS.get(name, f"a user-supplied method (“{name}”)")
        for name in how.method.split(" or ")
    )
