"""Settings for how results are catalogued."""

from worker.settings.base import EnvironmentSettings


class CatalogSettings(EnvironmentSettings):
    pass
