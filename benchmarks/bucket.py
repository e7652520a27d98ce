"""`rooftrace export` of many small results from a store that delays every answer.

python -m benchmarks bucket                      # 20,000 results, 40 ms a request
python -m benchmarks bucket --results 2000

The store speaks just enough S3, on loopback, and gives each result the same 100 footprints.
"""

import argparse
import asyncio
import json
import multiprocessing
import os
import socket
import tempfile
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pyarrow.parquet as pq
import shapely

from benchmarks.archive import MadeUpArchive
from benchmarks.export import measure
from worker.results.item import FILES, ITEM_FILE

_PAGE_KEYS = 1000
_FOOTPRINTS = 100


class SlowStore:
    def __init__(self, result: Path, count: int, delay: float) -> None:
        self._item = json.dumps(json.loads((result / ITEM_FILE).read_text())).encode()
        self._footprints = (result / FILES["geoparquet"]).read_bytes()
        names = sorted([ITEM_FILE, *FILES.values()])
        self._keys = [f"scene-{number:06}/{name}" for number in range(count) for name in names]
        self._delay = delay

    def serve(self, listener: socket.socket) -> None:
        async def run() -> None:
            await (await asyncio.start_server(self._answer, sock=listener)).serve_forever()

        asyncio.run(run())

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while line := await reader.readline():
            await reader.readuntil(b"\r\n\r\n")
            await asyncio.sleep(self._delay)
            body = self._body(line.split()[1].decode())
            writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))
        writer.close()

    def _body(self, target: str) -> bytes:
        url = urlsplit(target)
        if url.path.endswith(ITEM_FILE):
            return self._item.replace(b"template", url.path.split("/")[-2].encode())
        if not url.query:
            return self._footprints
        start = int(parse_qs(url.query).get("continuation-token", ["0"])[0])
        facts = "<LastModified>2024-05-01T10:00:00.000Z</LastModified><Size>1</Size>"
        keys = self._keys[start : (stop := start + _PAGE_KEYS)]
        listed = "".join(f"<Contents><Key>{key}</Key>{facts}</Contents>" for key in keys)
        more = (
            f"<IsTruncated>true</IsTruncated><NextContinuationToken>{stop}</NextContinuationToken>"
        )
        listed += more if stop < len(self._keys) else ""
        return f"<ListBucketResult>{listed}</ListBucketResult>".encode()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=int, default=20_000)
    parser.add_argument("--delay-ms", type=float, default=40)
    asked = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        houses = [shapely.box(x, 10, x + 12, 20) for x in range(20, 20 * _FOOTPRINTS + 1, 20)]
        ground = shapely.box(0, 0, 2100, 100)
        result = MadeUpArchive(Path(folder)).store("template", "2024-05-01", houses, ground)
        store = SlowStore(result, asked.results, asked.delay_ms / 1000)
        server = multiprocessing.get_context("fork").Process(target=store.serve, args=[listener])
        for name in [each for each in os.environ if each.startswith(("AWS_", "ROOFTRACE_"))]:
            del os.environ[name]
        os.environ["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{listener.getsockname()[1]}"
        os.environ |= {"AWS_ACCESS_KEY_ID": "reader", "AWS_SECRET_ACCESS_KEY": "unused"}
        os.environ |= {"AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": "127.0.0.1"}
        server.start()
        try:
            wall, cpu, peak = measure("s3://results", file := Path(folder, "all.parquet"))
        finally:
            server.terminate()
        print(
            f"{asked.results:,} results at {asked.delay_ms:.0f} ms a request: {wall:.0f} s, "
            f"{cpu:.0f} s of CPU, peak {peak:.2f} GB, {pq.read_metadata(file).num_rows:,} rows. "
            f"The delays alone add up to {2 * asked.results * asked.delay_ms / 1000:.0f} s."
        )
