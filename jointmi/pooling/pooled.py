"""The pooled result, and the questions it answers."""

import math
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.analysis.estimates import Estimates
from jointmi.analysis.families.family import IDENTITY, InverseLink
from jointmi.errors import SpecificationError, require_choice
from jointmi.pooling import (
    attributable,
    components,
    curves,
    effects,
    jackknife,
    joint_tests,
    predictions,
)
from jointmi.pooling.hypotheses import Combinations, contrast_weights, hypothesis
from jointmi.pooling.rubin import pooled_table, spread_table, within_and_between
from jointmi.pooling.scales import SCALES, from_scale, to_scale
from jointmi.pooling.subgroups import EffectsBy, subgroups
from jointmi.pooling.summary import Summary, format_table, statements, summarise


class Pooled:
    """The analyses of m completed data sets, combined. Made by `pool`.

    Attributes
    ----------
    table : DataFrame
        By term: ``estimate std_error statistic df p_value conf_low conf_high within between total
        riv missing_share fmi mc_error``. For quantities without a variance: ``estimate`` (the
        median), ``q25 q75 min max``.
    df_complete : float
        The complete-data degrees of freedom that were used; where terms differ, the least.
    m : int
    notes : list of Note
        Those of the analysis. `summary` also shows the imputations' verdict and warnings.

    Examples
    --------
    >>> import jointmi as jm
    >>> pooled = jm.pool([0.10, 0.11, 0.09], std_errors=[0.04, 0.05, 0.04])
    >>> pooled.table["std_error"].round(4).tolist()
    [0.0451]
    """

    def __init__(
        self,
        estimates: Estimates,
        level: float,
        transform: str | None = None,
        regression: AnalysisModel | None = None,
    ) -> None:
        self._estimates = to_scale(estimates, transform) if transform else estimates
        self._level, self._transform, self._regression = level, transform, regression
        self.m, self.df_complete = len(estimates.values), float(estimates.df_complete)
        self.notes = list(estimates.notes)
        terms = pd.Index(estimates.terms, name="term", tupleize_cols=False)
        values, variances = self._estimates.values, self._estimates.variances
        if variances is None:
            table = spread_table(values, terms)
        else:
            table = self._table(values, variances.mean(axis=0), terms, estimates.term_df)
        self.table = from_scale(table, transform) if transform else table

    @property
    def cov(self) -> pd.DataFrame:
        """The total covariance of the estimates."""
        total = np.add(*within_and_between(self._estimates.values, self._covariances("cov")))
        if self._transform:
            slope = SCALES[self._transform].slope(self.table["estimate"].to_numpy())
            total = total / np.outer(slope, slope)
        return pd.DataFrame(total, self.table.index, self.table.index.rename("term2"))

    @property
    def variance_components(self) -> pd.DataFrame:
        """The variances of a fit with random effects, or a dispersion: means over the fits.

        For ``(1 + x | g)`` the rows are ``1 | g``, ``x | g``, ``cov(1, x) | g`` and ``residual``.
        The family "mixed" without a bar has ``group`` and ``residual``. A linear model with a
        random intercept alone adds ``icc``, and "negbin" has ``dispersion``.
        """
        if self._estimates.components is None:
            raise SpecificationError(
                "Only fits with random effects, or of the families 'mixed' and 'negbin', have "
                "variance components."
            )
        each = components.with_icc(self._estimates.components)
        index = each.columns.rename("component")
        return self._table(each.to_numpy(), np.zeros(len(index)), index)[["estimate", "mc_error"]]

    def summary(self, exponentiate: bool = False) -> Summary:
        """Return the table as text, which a notebook shows as a table, with every warning.

        Parameters
        ----------
        exponentiate : bool
            Show odds, rate or hazard ratios in place of coefficients.
        """
        return self._summary(self.table, exponentiate)

    def test(self, terms: Any, method: str = "D1") -> joint_tests.JointTest:
        """Test that some coefficients, or contrasts of them, are all zero.

        Parameters
        ----------
        terms : label, contrast, or list of them
            Rows of `table`. The name of a factor, spline or interaction stands for all its rows,
            and in a multinomial model a term's name stands for its row at every level. A contrast
            is as for `contrast`, or an equation such as ``"a = b = c"``.
        method : {"D1", "D2", "D3"}
            The Wald test of the pooled estimates, with Reiter's small-sample degrees of freedom;
            the pooled Wald statistics; or the pooled likelihood ratio, which needs a formula and
            takes no contrasts.

        Returns
        -------
        result
            With ``hypothesis``, ``statistic``, ``df_num``, ``df_den``, ``p_value`` and ``riv``.

        Examples
        --------
        >>> import jointmi as jm
        >>> pooled = jm.pool([13, 14, 15, 16, 17], variances=[3, 4, 5, 6, 7])
        >>> round(pooled.test("estimate").statistic, 3)
        28.125
        """
        require_choice(method, ["D1", "D2", "D3"], "method")
        zero = hypothesis(terms, self._estimates.terms)
        plain = (np.count_nonzero(zero.weights, axis=1) == 1).all() and not zero.constants.any()
        if not plain:
            self._require_own_scale()
        if method != "D3":
            result = self._wald(zero, method)
        elif plain:
            chosen = np.flatnonzero(zero.weights.any(axis=0)).tolist()
            result = joint_tests.likelihood_d3(self._formula_fit("D3"), chosen)
        else:
            raise SpecificationError(
                "D3 refits without some terms, so it cannot test a contrast. Use method='D1'."
            )
        scale = f", on the {self._transform} scale" if self._transform else ""
        return replace(result, hypothesis=" and ".join(zero.labels) + scale)

    def contrast(self, contrasts: Any, *, exponentiate: bool = False) -> pd.DataFrame:
        """Estimate linear combinations of the coefficients.

        Parameters
        ----------
        contrasts
            A sum such as ``"a - 2 * b"``, a dict of weights by term, or a weight for every term.
            For several: a list of those, a dict of them by label, or a DataFrame with one a row.
        exponentiate : bool
            Give odds, rate or hazard ratios. The estimate and its limits are exponentiated, the
            variances follow by the delta method, and the test is of a ratio of 1.

        Returns
        -------
        DataFrame
            With the columns of `table`.

        Examples
        --------
        >>> import jointmi as jm
        >>> estimates = [{"a": 3.0, "b": 1.0}, {"a": 4.0, "b": 1.0}]
        >>> pooled = jm.pool(estimates, covariances=[np.eye(2), np.eye(2)])
        >>> pooled.contrast("a - b")["estimate"].tolist()
        [2.5]
        """
        self._require_own_scale()
        table = self._combine(contrast_weights(contrasts, self._estimates.terms))
        return from_scale(table, "log") if exponentiate else table

    def by(self, modifier: Hashable, exposure: Hashable, *, at: Any = None) -> EffectsBy:
        """Estimate an exposure's effect at each level of a modifier, and test that they are equal.

        The formula must hold their interaction, written in any way. The effects are those of the
        exposure's own terms: per unit of ``x`` or ``log(x)``, or each level against the reference.
        Where the exposure interacts with other columns too, they are means over the analysed rows.

        Parameters
        ----------
        modifier : label
            A subtype, a matching variable or any other column, imputed or not. A number that the
            interaction cuts, as ``I(age >= 65)`` or ``quantiles(bmi, 3)`` do, has those groups.
        exposure : label
            A column, or one factor of the formula such as ``"log(x / creatinine)"``.
        at : list, optional
            The modifier's values. Default: its levels or, if it is continuous, its quartiles.

        Returns
        -------
        result
            With ``table``, which has a row for each level and term, and the level's counts;
            ``heterogeneity``, a D1 test; and ``summary(exponentiate=False)``.

        Examples
        --------
        >>> import jointmi as jm
        >>> rows = {"g": list("aaabbb"), "x": [0, 1, 2, 0, 1, 2]}
        >>> frames = [pd.DataFrame(rows | {"y": [0, y, 2, 0, 2, 6]}) for y in (0.5, 1.5)]
        >>> effects = jm.pool(jm.fit(frames, "y ~ x * g", "linear")).by("g", "x")
        >>> effects.table["estimate"].round(6).tolist()
        [1.0, 3.0]
        """
        found = subgroups(self._formula_fit("by"), modifier, exposure, at)
        table, test = self._combine(found.effects), self._wald(found.contrasts, "D1")
        return EffectsBy(self, found, table, test, self._summary)

    def predict(
        self, new: Any = None, method: str = "combine_then_predict", scale: str = "response"
    ) -> pd.DataFrame:
        """Predict the mean outcome, with delta-method standard errors (Miles 2016).

        Parameters
        ----------
        new : DataFrame or dict, optional
            Complete rows. Default: the analysed rows, as each imputation completed them.
        method : {"combine_then_predict", "predict_then_combine"}
            Predict from the pooled coefficients, or pool each fit's predictions.
        scale : {"response", "link"}
            For "clogit" and "cox", the response is the odds or hazard relative to a row whose
            terms are all zero. Random effects are held at zero.

        Returns
        -------
        DataFrame
            With the rows' index and the columns of `table`. For "ordinal" and "multinomial" the
            index gains ``level``, and the response is each level's probability.

        Examples
        --------
        >>> import jointmi as jm
        >>> frames = [pd.DataFrame({"x": [0, 1, 2, 3], "y": [1, 3, y, 7]}) for y in (4.5, 5.5)]
        >>> pooled = jm.pool(jm.fit(frames, "y ~ x", "linear"))
        >>> pooled.predict({"x": [10]})["estimate"].round(6).tolist()
        [21.0]
        """
        regression, link = self._predictor("predict", method, scale)
        return self._pool(predictions.predictions(regression, link, new), method)

    def marginal_effects(
        self,
        columns: Any = None,
        *,
        at: dict[Any, Any] | None = None,
        method: str = "combine_then_predict",
        scale: str = "response",
    ) -> pd.DataFrame:
        """Average, over the completed rows, the effect of each column on the prediction.

        A number's effect is a slope, a 0/1 column's is the change from 0 to 1, and a factor's are
        the changes from its first level. Every term that uses the column moves with it. A slope
        leaves out any step, such as ``I(age >= 65)``, and warns that it does.

        Parameters
        ----------
        columns : label or list of labels, optional
            Default: every predictor.
        at : dict, optional
            Values, or lists of values, at which to hold some columns in every row.
        method, scale
            As for `predict`. "clogit" and "cox" have no absolute odds or hazard, so their effects
            are on the link scale, with a warning unless that is asked for.

        Returns
        -------
        DataFrame
            With the columns of `table`, indexed by term, by the values in `at`, and for "ordinal"
            and "multinomial" by ``level``.

        Examples
        --------
        >>> import jointmi as jm
        >>> frames = [pd.DataFrame({"x": [0, 1, 2, 3], "y": [0, 1, y, 9]}) for y in (3.5, 4.5)]
        >>> pooled = jm.pool(jm.fit(frames, "y ~ x + I(x**2)", "linear"))
        >>> pooled.marginal_effects(at={"x": [1, 2]})["estimate"].round(6).tolist()
        [2.0, 4.0]
        """
        regression, link = self._predictor("marginal_effects", method, scale)
        link = effects.with_a_level(regression, link)
        return self._pool(effects.marginal_effects(regression, link, columns, at), method)

    def curve(
        self, column: Any, *, at: Any = None, reference: Any = None, by: Any = None
    ) -> pd.DataFrame:
        """Follow the linear predictor along one column, as its difference from a reference value.

        Every term that uses the column moves with it. Where it interacts with others, the curve is
        the mean over the analysed rows. Exponentiate for odds, rate or hazard ratios.

        Parameters
        ----------
        column : label
        at : list, optional
            Default: 101 points over the middle 95% of its values, or its levels.
        reference : optional
            Default: its median, or its first level.
        by : label or dict, optional
            A modifier, as for `by`, at each of whose levels there is a curve. To choose them, give
            a dict such as ``{"age": [50, 70]}``.

        Returns
        -------
        DataFrame
            With the columns of `table`, indexed by `at`, or by the modifier's level and `at`.

        Examples
        --------
        >>> import jointmi as jm
        >>> frames = [pd.DataFrame({"x": [0, 1, 2, 3], "y": [0, 1, y, 9]}) for y in (3.5, 4.5)]
        >>> pooled = jm.pool(jm.fit(frames, "y ~ x + I(x**2)", "linear"))
        >>> pooled.curve("x", at=[1, 3], reference=1)["estimate"].round(6).tolist()
        [0.0, 8.0]
        """
        return self._combine(curves.curve(self._formula_fit("curve"), column, at, reference, by))

    def attributable_fraction(self, column: Any, *, reference: Any = None) -> pd.DataFrame:
        """Estimate the share of cases that would not occur if nobody were exposed.

        It is Bruzzi's: 1 less the mean over cases of exp(η unexposed - η actual), for "clogit",
        "logistic", "cox", "poisson" and "negbin". An odds ratio stands for a risk ratio, so the
        outcome must be rare, and the cases must represent those of the population. The variance
        includes the sampling of the cases' exposure, and log(1 - AF) is what is pooled.

        Parameters
        ----------
        column : label or list of labels
            The exposure. Several give one fraction, for removing them all.
        reference : optional
            The value of the unexposed, or a group such as "Q1"; for several columns, a dict.
            Default: the reference level, or the lowest group. A continuous column has none.

        Returns
        -------
        DataFrame
            One row, with the columns of `table`.

        Examples
        --------
        >>> import jointmi as jm
        >>> frame = pd.DataFrame({"d": [1] * 4 + [0] * 4, "x": [1, 1, 1, 0, 1, 1, 0, 0]})
        >>> pooled = jm.pool(jm.fit([frame, frame], "d ~ x", "logistic"))
        >>> pooled.attributable_fraction("x")["estimate"].round(6).tolist()
        [0.5]
        """
        regression = self._formula_fit("attributable_fraction")
        unexposed = attributable.unexposed(regression, column, reference)
        values, variances = attributable.in_each_fit(regression, self._estimates, unexposed)
        index = pd.Index([", ".join(unexposed)], name="term")
        table = self._table(values[:, None], variances.mean(keepdims=True), index)
        return from_scale(table, attributable.SCALE)

    def mc_errors(self) -> pd.DataFrame:
        """Return how far each result would vary on imputing again, as a standard deviation.

        They are jackknife errors over the imputations, as those of Stata's ``mcerror`` are.

        Returns
        -------
        DataFrame
            By term, those of ``estimate std_error conf_low conf_high p_value``.

        Examples
        --------
        >>> import jointmi as jm
        >>> pooled = jm.pool([13, 14, 15, 16, 17], variances=[3, 4, 5, 6, 7])
        >>> pooled.mc_errors()["estimate"].round(3).tolist()
        [0.707]
        """
        left_out = jackknife.leave_one_out(self._estimates, self._level, self._transform)
        return pd.DataFrame(
            jackknife.jackknife_error(left_out), self.table.index, jackknife.COLUMNS
        )

    def imputations_needed(self, cv: float = 0.05) -> int:
        """Return the m at which every standard error would repeat to within a share `cv`.

        This is von Hippel's rule, 1 + (λ / cv)² / 2, at the upper 95% limit of the largest
        ``missing_share`` λ.

        Examples
        --------
        >>> import jointmi as jm
        >>> jm.pool([13, 14, 15, 16, 17], variances=[3, 4, 5, 6, 7]).imputations_needed()
        92
        """
        if not isinstance(cv, numbers.Real) or not 0 < float(cv) < 1:
            raise SpecificationError(f"cv must lie between 0 and 1, not {cv!r}.")
        self._covariances("imputations_needed", [0])
        share = expit(logit(self.table["missing_share"].max()) + ndtri(0.975) * (2 / self.m) ** 0.5)
        return max(2, math.ceil(1 + (share / cv) ** 2 / 2))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _summary(
        self,
        table: pd.DataFrame,
        exponentiate: bool,
        leading: dict[str, list[str]] | None = None,
        first: Sequence[str] = (),
    ) -> Summary:
        """Set a table with all that is said of the fit, after `leading` columns, `first` notes."""
        ratio = (self._estimates.ratio or "exp(estimate)") if exponentiate else None
        title = self._estimates.title or "Pooled estimates"
        cells = format_table(table, self._level, ratio)
        for j, (name, column) in enumerate((leading or {}).items()):
            cells.insert(j, name, column)
        notes = [*self._method_notes(), *(note for note in self.notes if not note.warning)]
        warnings = [note for note in [*first, *self.notes] if getattr(note, "warning", False)]
        if self._estimates.provenance is not None:
            run = self._estimates.provenance.judgement()
            warnings[:0] = [
                f"In imputation: {note}" for note in run.warnings if note not in warnings
            ]
            (warnings if run.converged is False else notes).insert(0, run.verdict)
        notes[:0] = [
            *(note for note in first if note not in warnings),
            *statements(self._estimates),
        ]
        return summarise(title, cells, notes, warnings)

    def _combine(self, combinations: Combinations) -> pd.DataFrame:
        """Pool linear functions of the coefficients."""
        labels, weights, constants = combinations
        known = ~np.isnan(weights).any(axis=1)
        weights = np.nan_to_num(weights)
        df = self._estimates.df_of(weights != 0)
        used = np.flatnonzero(weights.any(axis=0)).tolist()
        weights, within = weights[:, used], self._covariances("A contrast", used).mean(axis=0)
        values = self._estimates.values[:, used] @ weights.T + constants
        table = self._table(values, ((weights @ within) * weights).sum(axis=1).clip(0), labels, df)
        table[~known] = np.nan
        return table

    def _wald(self, zero: Combinations, method: str) -> joint_tests.JointTest:
        """Test that some independent linear functions of the coefficients are all zero."""
        used = np.count_nonzero(zero.weights, axis=0) > 0
        weights, chosen = zero.weights[:, used], np.flatnonzero(used).tolist()
        values = self._estimates.values[:, chosen] @ weights.T + zero.constants
        covariances = weights @ self._covariances("A test", chosen) @ weights.T
        if method == "D2":
            return joint_tests.wald_d2(values, covariances)
        return joint_tests.wald_d1(values, covariances, self._estimates.df_of(used[None])[0])

    def _require_own_scale(self) -> None:
        if self._transform:
            raise SpecificationError(
                "Contrasts are taken on the estimates' own scale: pool again without transform."
            )

    def _table(
        self, values: np.ndarray, within: np.ndarray, index: pd.Index, df: np.ndarray | None = None
    ) -> pd.DataFrame:
        df = np.full(len(index), self.df_complete) if df is None else df
        return pooled_table(values, within, index, df, self._level)

    def _pool(self, quantities: predictions.Quantities, method: str) -> pd.DataFrame:
        values, within, used = predictions.per_imputation(quantities, self._estimates, method)
        return self._table(values, within, quantities.index, self._estimates.df_of(used))

    def _covariances(self, purpose: str, chosen: list[int] | None = None) -> np.ndarray:
        """Return each imputation's covariance of some terms, or say that it was never given."""
        spread = self._estimates.spread
        chosen = list(range(len(self.table))) if chosen is None else chosen
        if spread is None:
            raise SpecificationError(f"{purpose} needs variances, and these estimates have none.")
        if spread.ndim == 3:
            return spread[:, chosen][:, :, chosen]
        if len(chosen) > 1:
            raise SpecificationError(
                f"{purpose} needs the covariances between terms, and only variances were given. "
                "Pass fitted models, or covariances=, to pool."
            )
        return spread[:, chosen, None]

    def _formula_fit(self, purpose: str) -> AnalysisModel:
        if self._regression is None or self._transform:
            raise SpecificationError(
                f"{purpose} needs the model and its data: pool the result of "
                "jm.fit(imputations, formula, family), without transform."
            )
        return self._regression

    def _predictor(
        self, purpose: str, method: str, scale: str
    ) -> tuple[AnalysisModel, InverseLink]:
        require_choice(method, predictions.METHODS, "method")
        require_choice(scale, ["response", "link"], "scale")
        regression = self._formula_fit(purpose)
        return regression, regression.family.link if scale == "response" else IDENTITY

    def _method_notes(self) -> list[str]:
        if self._estimates.spread is None:
            return [f"Spread over {self.m} imputations. With no variances, there is no interval."]
        scale = f" on the {self._transform} scale" if self._transform else ""
        df = f"{self.df_complete:g}" if np.isfinite(self.df_complete) else "infinite"
        term_df = self._estimates.term_df
        if term_df is not None and term_df.max() > self.df_complete:
            df += f" to {term_df.max():g}, by term"
        notes = [
            f"{self.m} imputations, pooled by Rubin's rules{scale}. FMI: fraction of missing "
            "information.",
            f"Barnard-Rubin df; complete-data df {df} ({self._estimates.df_origin}).",
        ]
        if self._estimates.components is not None:
            notes.append(components.sentence(self.variance_components["estimate"]))
        return notes


class Basis(NamedTuple):
    """What a pooled result was made from. `estimates` are on the scale of `transform`."""

    estimates: Estimates
    level: float
    transform: str | None
    regression: AnalysisModel | None


def basis_of(pooled: Pooled) -> Basis:
    """Return what a pooled result was made from."""
    return Basis(pooled._estimates, pooled._level, pooled._transform, pooled._regression)
