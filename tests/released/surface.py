"""What a release offers to programs. `python -m tests.released.surface` prints it as JSON.

Each release's is kept beside this file, and is never edited.
"""

import inspect
import json
import pkgutil
from pathlib import Path

import typer.main
import yaml

import worker
from worker.cli import app
from worker.metrics import Metrics
from worker.settings import Settings

ROOT = Path(worker.__file__).parents[1]
_IN_THE_MANUAL = ("hough:find", "hough:SizeLimits", "town:render", "town:Town")
_PACKAGES = ("detector", "detector.types", "worker", "rooftrace")


def surface():
    return {
        "commands": sorted(_commands()),
        "settings": sorted(Settings.model_fields),
        "topics": sorted(getattr(Settings.model_construct(), name) for name in _topics()),
        "metrics": sorted(set(_metrics())),
        "chart": sorted(_keys(yaml.safe_load((ROOT / "helm/rooftrace/values.yaml").read_text()))),
        "fields": sorted(_fields()),
        "python": sorted(_python()),
    }


def _commands():
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        yield name
        flags = (flag for each in command.params for flag in each.opts if flag.startswith("-"))
        yield from (f"{name} {flag}" for flag in flags)


def _topics():
    return [name for name in Settings.model_fields if name.endswith("_topic")]


def _metrics():
    for family in Metrics().registry.collect():
        if family.name.startswith("rooftrace_"):
            yield f"{family.name} {family.type}"
            for sample in family.samples:
                yield from (
                    f"{sample.name} {each}={value}" for each, value in sample.labels.items()
                )


def _keys(values, prefix=""):
    for name, value in values.items():
        yield prefix + name
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{name}.")


def _fields():
    for path in (ROOT / "schemas").glob("*.json"):
        yield from {f"{path.stem} {name}" for name in _properties(json.loads(path.read_text()))}


def _properties(schema):
    for name, field in schema.get("properties", {}).items():
        yield name
        yield from _properties(field) if isinstance(field, dict) else ()
    for each in (*schema.get("$defs", {}).values(), *filter(None, [schema.get("items")])):
        yield from _properties(each)


def _python():
    names = [f"detector.{name}" for name in _IN_THE_MANUAL]
    for package in _PACKAGES:
        names += [f"{package}:{name}" for name in pkgutil.resolve_name(package).__all__]
    for name in names:
        yield name
        if callable(thing := pkgutil.resolve_name(name)) and not _is_error(thing):
            for at, each in enumerate(inspect.signature(thing).parameters.values()):
                yield f"{name}({'' if each.kind is each.KEYWORD_ONLY else f'{at}: '}{each.name})"
        if inspect.isclass(thing):
            yield from (f"{name}.{each}" for each in vars(thing) if not each.startswith("_"))


def _is_error(thing):
    return inspect.isclass(thing) and issubclass(thing, Exception)


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
