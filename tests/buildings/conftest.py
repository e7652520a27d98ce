import warnings

import pyarrow.parquet as pq
import pytest
import shapely

import rooftrace as api
from benchmarks.archive import MadeUpArchive
from tests.catalog.conftest import rooftrace
from tests.pipeline.conftest import dead_url, plain_environment
from tests.services.pgstac import postgis

__all__ = ["dead_url", "plain_environment", "postgis", "rooftrace"]


@pytest.fixture
def archive(tmp_path):
    return MadeUpArchive(tmp_path / "out")


@pytest.fixture
def export(tmp_path):
    """Returns a layer's rows, each with its `shape` in degrees. They are also in layer.parquet."""

    def run(results=tmp_path / "out", layer="buildings", **options):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the pictures of")
            api.export(results, tmp_path / "layer.parquet", layer=layer, **options)
        rows = pq.read_table(tmp_path / "layer.parquet").to_pylist()
        return [row | {"shape": shapely.from_wkb(row["geometry"])} for row in rows]

    return run
