"""Where a cohort's work is done."""

from pydantic import ConfigDict, Field

from edge.schema import Options


class CohortOptions(Options):
    model_config = ConfigDict(title="Cohort")

    jobs: int | None = Field(None, ge=1, title="N", description="Processes to run at once. Default: one a core.")
    scheduler: str | None = Field(
        None, title="ADDRESS", description="Your Dask scheduler. Its workers must see the same files and painedge."
    )
