"""`torusweep list`: the bundled surveys and cluster profiles."""

from torusweep.wording import aligned


def list_surveys() -> None:
    """List the bundled surveys and cluster profiles. A survey marked * also comes as a finished catalog."""
    import tomllib

    from torusweep.catalogs.bundled import catalog_names, survey_names, survey_path
    from torusweep.catalogs.files.text import read_text
    from torusweep.surveys.spec.profiles import bundled_profiles

    files = {}
    for name in survey_names():
        label = f"{name} *" if name in catalog_names() else name
        files[label] = survey_path(name)
    files |= {f"--cluster {name}": path for name, path in bundled_profiles().items()}
    rows = [[label, tomllib.loads(read_text(path)).get("description", "")] for label, path in files.items()]
    print(aligned(rows))
