import jointmi as jm
from tests.contract.suite import contract

TestGeneralLocation = contract(jm.GeneralLocation())
TestLatentNormal = contract(jm.LatentNormal())
TestNormal = contract(jm.Normal(), slow=True)
TestFactors = contract(jm.LatentNormal(factors="auto"), slow=True)
TestNormalFactors = contract(jm.Normal(factors=2), slow=True)
