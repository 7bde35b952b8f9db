"""The figures as titled tables of text, for both the terminal and the report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Figures = Mapping[str, Any]


@dataclass(frozen=True)
class Section:
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def _n(value: float | None, spec: str = ".3f") -> str:
    return "-" if value is None else format(value, spec)


def _p(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else _n(value)


def _range(bounds: Sequence[float | None], spec: str = ".2f") -> str:
    return f"{_n(bounds[0], spec)} to {_n(bounds[1], spec)}"


def overview(figures: Figures) -> Iterator[str]:
    if "model" in figures:
        name = (
            f"connectivity model, {figures['classifier']}" if "classifier" in figures else f"{figures['model']} model"
        )
        yield f"AUC {figures['auc']:.3f} ({_range(figures['auc_interval'])}), {figures['auc_method']}."
        if spread := figures.get("random_splits"):
            yield (
                f"Over {spread['n']} random splits of the same sizes the median is {spread['auc_median']:.3f} "
                f"(95% lie in {_range(spread['auc_range'])}), and {spread['n_as_good']} do as well as this one."
            )
        left_out = ", ".join(f"{count} ({reason})" for reason, count in figures["left_out"].items())
        yield f"The {name}: {figures['n']} of {figures['n_rows']} subjects." + f" Left out: {left_out}." * bool(
            left_out
        )
        if figures["sensitive_from"] is not None:
            yield f"The sensitive class begins at a target of {figures['sensitive_from']:.4g}."
    if "band" in figures:
        yield f"PAF band: {figures['band']} Hz." if figures["band"] else "PAF band: not stated."
    if figures["n_unmeasured"]:
        yield f"Recordings that could not be measured: {figures['n_unmeasured']}."
    if figures.get("n_without_peak"):
        yield f"Recordings with no alpha peak, whose PAF measures the background: {figures['n_without_peak']}."


def _performance(figures: Figures) -> Section:
    crossed, regression = figures["cv"], "r" in figures["cv"]
    scheme = "leave-one-out" if crossed["folds"] == crossed["n"] else f"{crossed['folds']}-fold"
    if crossed.get("repeats", 1) > 1:
        scheme += f", {crossed['repeats']} times"
    columns = ["accuracy", "sensitivity", "specificity", *["r"] * regression]
    rows = [
        [
            label,
            str(own["n"]),
            _n(own["auc"]),
            _range(own["auc_interval"]),
            *(_n(own[key], ".2f") for key in columns),
            _p(own["p"]),
        ]
        for key, label in (("cv", scheme), ("test", "test set"), ("transfer", "other study"))
        if (own := figures.get(key))
    ]
    if alone := figures.get("paf_alone"):
        figure = [str(figures["n"]), _n(alone["auc"]), _range(alone["auc_interval"])]
        rows.append(["slower PAF alone", *figure, *[""] * (len(columns) + 1)])
    note = f"p is of {'r' if regression else 'the AUC'}, from {figures['permutations']} permutations."
    return Section("Performance", ["", "n", "AUC", "95% interval", *columns, "p"], rows, note)


def _coefficients(figures: Figures) -> Section:
    rows = [
        [each["input"], _n(each["estimate"], ".3g"), _range(each["interval"], ".3g"), _p(each["p"])]
        for each in figures["coefficients"]
    ]
    unit = "log odds" if figures["model"] == "logistic" else "sensitivity"
    return Section("Coefficients", ["input", f"{unit} per unit", "95% interval", "p"], rows)


def _correlations(figures: Figures) -> Section:
    def cells(own: Figures) -> list[str]:
        pairs = [cell for key in ("spearman", "pearson") for cell in (_n(own[key]), _p(own[f"{key}_p"]))]
        return [str(own["n"]), str(own["n_outliers"]), *pairs]

    rows = []
    for each in figures["correlations"]:
        rows.append([each["marker"], each["target"], *cells(each)])
        if each["partial"]:
            rows.append([each["marker"], f"{each['target']} (partial)", *cells(each["partial"])])
    note = "p is not corrected for the number of tests."
    if figures["controls"]:
        note += f" Partial correlations hold {', '.join(figures['controls'])} fixed."
    return Section("Correlations", ["marker", "target", "n", "outliers", "Spearman", "p", "Pearson", "p"], rows, note)


def _reliability(own: Figures) -> Section:
    cells = [str(own["n"]), str(own["n_outliers"]), _n(own["icc"]), _n(own["spearman"])]
    change = [_n(own["mean_difference_hz"], "+.3f"), _p(own["t_p"]), _n(own["bayes_factor"], ".2g")]
    header = ["n", "outliers", "ICC(2,1)", "Spearman", "change (Hz)", "p", "Bayes factor"]
    return Section("Test and retest", header, [cells + change], "A Bayes factor under 0.33 speaks for no change.")


def _tails(title: str, tails: Sequence[Figures]) -> Section:
    rows = [
        [
            f"{each['tail']} {each['percent']}%",
            str(each["n_targets"]),
            _n(each["f1"]),
            _n(each["null_95"]),
            _p(each["p"]),
        ]
        for each in tails
    ]
    return Section(title, ["targets", "n", "F1", "null's 95th percentile", "p"], rows)


def _classifiers(figures: Figures) -> Section:
    labels = {"nested": "nested", "test": "test", "unnested": "inflated"}
    shown = [key for key in labels if figures["classifiers"][0][key]]
    header = [f"{labels[key]} {name}" for key in shown for name in ("accuracy", "AUC")]
    rows = [
        [each["classifier"], *(_n(each[key][name], ".2f") for key in shown for name in ("accuracy", "auc"))]
        for each in figures["classifiers"]
    ]
    note = (
        f"The model kept {figures['n_selected']} of {figures['n_features']} features; chance alone would pass about "
        f"{figures['n_selected_by_chance']:.0f}. The best of twelve is flattered by being picked."
    )
    if "unnested" in shown:
        note += " Inflated figures select features outside the folds, and are no estimate of performance."
    return Section("Classifiers", ["", *header], rows, note)


def sections(figures: Figures) -> Iterator[Section]:
    if "cv" in figures:
        yield _performance(figures)
    if "coefficients" in figures:
        yield _coefficients(figures)
    if "classifiers" in figures:
        yield _classifiers(figures)
    for key, title in (("tails", "Most and least sensitive"), ("transfer_tails", "The same, in the other study")):
        if key in figures:
            yield _tails(title, figures[key])
    if figures.get("correlations"):
        yield _correlations(figures)
    if figures.get("reliability"):
        yield _reliability(figures["reliability"])
