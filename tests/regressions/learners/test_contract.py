from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeClassifier

import jointmi as jm
from tests.contract.suite import contract

# The suite is about awkward input, so runs are short and ensembles small.
SHORT = {"slow": True, "warmup": 1, "thin": 1}


def by_kind(continuous, categorical):
    """Give one method to the continuous columns and another to the rest."""

    def model(data, design):
        table = jm.describe(data).table.query("missing > 0")
        methods = dict.fromkeys(["binary", "ordinal", "nominal"], categorical)
        methods["continuous"] = continuous
        return jm.FCS({label: methods[k] for label, k in table["kind"].items() if k in methods})

    return model


def small(name, **options):
    return jm.FCS(jm.method(name, **options))


TestMean = contract(by_kind("mean", "mode"), faithful=False, **SHORT)
TestMedian = contract(by_kind("median", "mode"), faithful=False, **SHORT)
TestMode = contract(jm.FCS("mode"), faithful=False, **SHORT)
TestNaive = contract(jm.FCS("naive"), faithful=False, warmup=1, thin=1)
TestKnn = contract(jm.FCS("knn"), **SHORT)
TestHotdeck = contract(jm.FCS("hotdeck"), **SHORT)
TestFamd = contract(jm.FCS("famd"), **SHORT)
TestSpmm = contract(jm.FCS("spmm"), **SHORT)
TestCart = contract(jm.FCS("cart"), **SHORT)
TestRf = contract(small("rf", n_estimators=2), **SHORT)
TestNbayes = contract(by_kind("knn", "nbayes"), **SHORT)
TestSvm = contract(jm.FCS("svm"), **SHORT)
TestGlmnet = contract(small("glmnet", alpha=0.01), **SHORT)
TestGbm = contract(small("gbm", n_estimators=3, learning_rate=0.8), **SHORT)
TestXgboost = contract(small("xgboost", n_estimators=3, learning_rate=0.8), **SHORT)
TestBart = contract(small("bart", n_estimators=5, iterations=5), **SHORT)
TestSuperlearner = contract(small("superlearner", library=["mean", "pmm"], folds=2), **SHORT)
TestEstimators = contract(by_kind(Ridge(), DecisionTreeClassifier(min_samples_leaf=5)), **SHORT)
