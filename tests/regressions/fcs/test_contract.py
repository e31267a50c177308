import jointmi as jm
from tests.contract.suite import contract

TestDefaults = contract(jm.FCS())  # norm, logreg, polyreg and polr


def semiparametric(data, design):
    numbers = data.select_dtypes("number").drop(columns="note", errors="ignore")  # it is excluded
    return jm.FCS(dict.fromkeys(numbers.columns[numbers.isna().any()], "semiparametric"))


TestSemiparametric = contract(semiparametric, slow=True)
TestPmm = contract(jm.FCS("pmm"), slow=True)
TestMidas = contract(jm.FCS("midas"), slow=True)
