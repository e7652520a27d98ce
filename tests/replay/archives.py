"""The same items in each form that replay reads."""

import gzip
import json
import threading
from contextlib import contextmanager
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pyarrow as pa
import pyarrow.parquet as pq
import shapely


def item(number):
    """Item n was taken on day n + 1 of January, n degrees east, in `even` or `odd`."""
    place = shapely.box(number, 0, number + 0.1, 0.1)
    return {
        "type": "Feature",
        "stac_version": "1.1.0",
        "id": f"item-{number}",
        "collection": ("even", "odd")[number % 2],
        "bbox": list(place.bounds),
        "geometry": json.loads(shapely.to_geojson(place)),
        "properties": {"datetime": f"2024-01-{number % 31 + 1:02}T10:00:00Z"},
        "links": [],
        "assets": {"pan": {"href": f"{number}.tif"}},
    }


def write(path, value):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(value, indent=1))
    return path


def folder(root, items):
    for index, each in enumerate(items):
        write(root / f"{index // 4:03}" / f"{index:05}.json", each)
    return root


def catalog(root, items):
    files = sorted(folder(root, items).glob("*/*.json"))
    children = sorted({file.parent for file in files})
    for child in children:
        links = [{"rel": "item", "href": f"./{f.name}"} for f in files if f.parent == child]
        circle = {"rel": "child", "href": "../catalog.json"}
        write(child / "collection.json", {"type": "Collection", "links": [*links, circle]})
    links = [{"rel": "child", "href": f"{child.name}/collection.json"} for child in children]
    return write(root / "catalog.json", {"type": "Catalog", "links": links})


def collection(root, items):
    return write(root / "items.json", {"type": "FeatureCollection", "features": items})


def lines(root, items, name="items.ndjson", encode=str.encode):
    root.mkdir(exist_ok=True)
    (root / name).write_bytes(encode("".join(f"{json.dumps(each)}\n" for each in items)))
    return root / name


def packed_lines(root, items):
    return lines(root, items, "items.json.gz", lambda text: gzip.compress(text.encode()))


def windows_lines(root, items):
    return lines(root, items, "items.txt", lambda text: text.replace("\n", "\r\n").encode("utf-16"))


def geoparquet(root, items):
    rows = [
        {name: value for name, value in each.items() if name not in ("properties", "links")}
        | {
            "geometry": shapely.geometry.shape(each["geometry"]).wkb,
            "bbox": dict(zip(("xmin", "ymin", "xmax", "ymax"), each["bbox"], strict=True)),
            "datetime": datetime.fromisoformat(each["properties"]["datetime"]),
            "eo:cloud_cover": None,
        }
        for each in items
    ]
    root.mkdir(exist_ok=True)
    pq.write_table(pa.Table.from_pylist(rows), root / "items.parquet", row_group_size=4096)
    return root / "items.parquet"


FORMS = [folder, catalog, collection, lines, packed_lines, windows_lines, geoparquet]


@contextmanager
def stac_api(items, method="POST"):
    """Pages of three, of which the second is empty. It ignores filters, but notes them."""
    pages = [items[:3], [], *(items[at : at + 3] for at in range(3, len(items), 3))]

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            path, query = urlsplit(self.path)[2:4]
            search = {"rel": "search", "href": f"{server.url}search", "method": method}
            if path == "/":
                self.answer({"type": "Catalog", "conformsTo": [], "links": [search]})
            elif path == "/collections/all":
                self.answer({"type": "Collection", "links": [{"rel": "items", "href": "/search"}]})
            else:
                self.page(dict(parse_qsl(query)))

        def do_POST(self):
            self.page(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

        def page(self, query):
            server.queries.append(query)
            number = int(query.get("page", 0))
            onward = {"rel": "next", "href": f"search?page={number + 1}"}
            if self.command == "POST":
                onward |= {"href": "search", "method": "POST", "merge": True}
                onward |= {"body": {"page": number + 1}}
            if number == server.broken_page:
                return self.send_error(400)
            links = [onward] * (number + 1 < len(pages))
            return self.answer({"features": pages[number], "links": links})

        def answer(self, document):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(document).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}/"
        server.queries, server.broken_page = [], None
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
