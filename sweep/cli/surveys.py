"""`torusweep list`: the bundled surveys."""

from torusweep.surveys.wording import aligned


def list_surveys() -> None:
    """List the bundled surveys."""
    import tomllib

    from torusweep.catalogs.bundled import survey_names, survey_path
    from torusweep.catalogs.text import read_text

    surveys = {name: tomllib.loads(read_text(survey_path(name))) for name in survey_names()}
    print(aligned([[name, survey.get("description", "")] for name, survey in surveys.items()]))
