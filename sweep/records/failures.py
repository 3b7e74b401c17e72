"""The table of the tasks that gave no result, and the two columns that a survey adds to every table."""

from torusweep.catalogs.schema import Column, Table

STAGE = Column("stage", "stage of the survey", dtype="str")
MODEL_ID = Column("model_id", "index into the root attribute 'models'", dtype="int64")

FAILURES = Table(
    "failures",
    "failure",
    (
        STAGE,
        MODEL_ID,
        Column("reason", "why the last attempt failed", dtype="str"),
        Column("inputs", "the task's inputs, as JSON", dtype="str"),
        Column("links", "the rows that the task came from, as JSON", dtype="str"),
        Column("task", "the task's key, as in the log of errors", dtype="str"),
    ),
    summary=("stage", "model_id", "links", "reason"),
)
