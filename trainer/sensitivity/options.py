"""What a cohort's table holds, and which model is fitted to it."""

from pathlib import Path
from typing import Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from edge.manifest import StudyCodeOptions
from edge.schema import Options
from trainer.data.options import DataOptions
from trainer.resting.options import split_at_commas

Family = Literal["linear", "logistic", "svm", "connectivity"]
Classifier = Literal[
    "linear-svm",
    "quadratic-svm",
    "cubic-svm",
    "fine-gaussian-svm",
    "medium-gaussian-svm",
    "coarse-gaussian-svm",
    "fine-knn",
    "medium-knn",
    "coarse-knn",
    "cosine-knn",
    "cubic-knn",
    "weighted-knn",
]


class SubjectOptions(Options):
    model_config = ConfigDict(title="Table of subjects")

    target: str | None = Field(
        None, title="COL", description="Pain ratings, or two classes. Several, with commas between, are averaged."
    )
    lower_is_sensitive: bool = Field(False, description="A lower target is more sensitive, as with a threshold.")
    sensitive: str | None = Field(None, title="VALUE", description="The class that is sensitive, if that is not plain.")
    paf: str | None = Field(
        None, title="COL", description="Pain-free PAF in Hz, or its recordings. Found by itself if it is clear."
    )
    paf_pain: str | None = Field(None, title="COL", description="PAF or recordings during pain; adds the shift.")
    shift: str | None = Field(None, title="COL", description="A ready shift in Hz, in place of --paf-pain.")
    paf_retest: str | None = Field(None, title="COL", description="PAF or recordings of a second visit.")
    require_peak: bool = Field(False, description="Leave out recordings that have no alpha peak.")
    features: str | None = Field(None, title="REGEX", description="Use the connectivity features whose names match.")
    covariates: tuple[str, ...] = Field(
        (), title="LIST", description="More inputs, such as questionnaire scores: COL, 'COL>COL', 'COL<5' or COL=VALUE."
    )
    blank_is_false: bool = Field(False, description="A condition on a blank cell is not met. Default: no value.")
    control: tuple[str, ...] = Field((), title="LIST", description="Hold these fixed in partial correlations.")
    split: str | None = Field(None, title="COL", description="A column of `train` and `test`.")
    where: tuple[str, ...] = Field((), title="COL=VALUE", description=DataOptions.model_fields["where"].description)
    sheet: str | None = Field(None, title="NAME", description=DataOptions.model_fields["sheet"].description)
    encoding: str | None = Field(None, title="NAME", description=DataOptions.model_fields["encoding"].description)

    _split_lists = field_validator("covariates", "control")(split_at_commas)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.paf_pain and self.shift:
            raise ValueError("give --paf-pain or --shift, not both")
        return self


class ModelOptions(StudyCodeOptions):
    model_config = ConfigDict(title="Model")

    model: Family | None = Field(None, description="Default: linear for ratings, and logistic for two classes.")
    classifier: Classifier = Field("linear-svm", description="The connectivity model to test and keep.")
    top: float = Field(50, ge=10, le=90, title="PERCENT", description="The share of ratings that counts as sensitive.")
    ridge: float = Field(
        0,
        ge=0,
        le=1e6,
        title="X",
        description="The logistic L2 penalty, in the inputs' own units: scikit-learn's 1/C.",
    )
    holdout: int = Field(0, ge=0, title="N", description="Test on this many subjects, drawn at random.")
    transfer: Path | None = Field(
        None, title="TABLE", description="Also test on another study with the same columns, z-scored on its own."
    )
    transfer_where: tuple[str, ...] = Field((), title="COL=VALUE", description="--where, for the other study.")
    folds: int = Field(5, ge=2, le=100, title="N", description="For the logistic and connectivity models.")
    permutations: int = Field(1000, ge=0, le=100_000, title="N", description="The size of each null distribution.")
    splits: int = Field(1000, ge=0, le=100_000, title="N", description="Random splits to compare a test set with.")
    outlier_sd: float = Field(
        2.5, ge=0, title="SD", description="Correlations leave out values this far from the mean; 0 keeps all."
    )
    select_p: float = Field(0.05, gt=0, le=1, title="P", description="The t-test's limit for power and covariates.")
    select_p_aec: float = Field(0.005, gt=0, le=1, title="P", description="Its limit for envelope correlations.")
    show_inflation: bool = Field(False, description="Also select features outside the folds, to show what that adds.")
    tries: int = Field(1, ge=1, le=1000, title="N", description="Analyses planned in all. The verdict allows for them.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in ("classifier", "select_p", "select_p_aec", "show_inflation"):
            if self.model != "connectivity" and getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"--{name.replace('_', '-')} needs --model connectivity")
        if self.ridge and self.model != "logistic":
            raise ValueError("--ridge needs --model logistic")
        if self.transfer_where and not self.transfer:
            raise ValueError("--transfer-where needs --transfer")
        return self
