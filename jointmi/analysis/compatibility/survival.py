"""The check that imputations suit a Cox model."""

from collections.abc import Iterator

from jointmi.analysis.compatibility.pair import Pair
from jointmi.analysis.compatibility.remedies import compatible_call
from jointmi.errors import listing
from jointmi.notes import UNKNOWN, Note


def cox(pair: Pair) -> Iterator[Note]:
    """Check that covariates were imputed for a Cox model, or from its cumulative hazard."""
    if pair.analysis.family != "cox" or pair.assumed.formula is not None:
        return
    # The user's own model, or one that left no record, may be built for it.
    known = {
        label: how
        for label, how in pair.imputed.items()
        if label in pair.covariates
        and (how.predictors is not None or how.reflects not in ("anything", UNKNOWN))
    }
    if not known:
        return
    lacking = [label for label, how in known.items() if not pair.stood_for(how)]
    opening = (
        f"The model that imputed {listing(lacking or known)} was not built for a 'cox' analysis"
    )
    call = compatible_call(pair.analysis, pair.imputations) if pair.hazards is not None else None
    remedy = f" Impute again with {call}." if call else ""
    if not lacking:
        text = (
            f"{opening}. Its cumulative hazard (White and Royston 2009) is an approximation: "
            "hazard ratios stay biased towards 1, large ones by a tenth or more on the log scale."
            + remedy
        )
        yield Note(text, code="cox_approximate", columns=known)
    elif pair.hazards is None:
        text = f"{opening}, and may bias it. Give jm.impute the analysis, as a formula."
        yield Note(text, code="cox_approximate", columns=lacking)
    else:
        remedy = remedy or (
            " No model can be built for this one. A column of each row's Nelson-Aalen cumulative "
            "hazard among the predictors reduces the bias (White and Royston 2009)."
        )
        text = f"{opening}, so hazard ratios are biased towards 1.{remedy}"
        yield Note(text, code="cox_not_reflected", columns=lacking, warning=True)
