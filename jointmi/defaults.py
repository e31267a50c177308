"""The one place that chooses a model, where the user names none."""

from jointmi.data.designs import Matched
from jointmi.data.encoding import Encoded
from jointmi.fcs import FCS
from jointmi.joint import GeneralLocation, LatentNormal
from jointmi.joint.models import table_excess
from jointmi.sampling.protocol import Model


def default_model(encoded: Encoded, matching: str | None = None) -> Model:
    """Choose a model with the given ``matching``, and note why."""
    model: Model = LatentNormal(matching=matching)
    reason = "the default for rows that are not matched"
    if isinstance(encoded.design, Matched):
        model, reason = GeneralLocation(matching=matching), "the default for a matched study"
        if excess := table_excess(GeneralLocation(), encoded):
            model = FCS(matching=matching)
            reason = f"since GeneralLocation would be too large. {excess}"
    encoded.note(f"The model is {model}, {reason}.", code="default_model")
    return model
