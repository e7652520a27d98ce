"""The manual against the code. `python -m tests.test_docs` rewrites the table of settings."""

import re
from pathlib import Path

import pytest

from worker.settings import Settings

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
SETTINGS_PAGE = ROOT / "docs/settings.md"
HEADER = "| variable | default | meaning |\n|---|---|---|\n"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def settings_table():
    def shown(default):
        text = ",".join(default) if isinstance(default, tuple) else str(default)
        return (
            "" if default in (None, (), {}) else f"`{text.lower() if default is False else text}`"
        )

    def meaning(field):
        return " ".join(field.description.split())

    return HEADER + "".join(
        f"| `ROOFTRACE_{name.upper()}` | {shown(field.default)} | {meaning(field)} |\n"
        for name, field in sorted(Settings.model_fields.items())
    )


def test_the_table_of_settings_is_current():
    assert SETTINGS_PAGE.read_text().endswith(settings_table())


@each_page
def test_every_variable_named_is_a_setting(page):
    named = set(re.findall(r"ROOFTRACE_([A-Z_]*[A-Z])\b", page.read_text()))
    assert {name.lower() for name in named} <= set(Settings.model_fields)


def assert_arrives(target, anchor):
    assert target.exists(), target
    if anchor:
        headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@each_page
def test_every_link_arrives(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        assert_arrives(page.parent / path if path else page, anchor)


@pytest.mark.parametrize("folder", ["helm", "schemas", "worker", "detector"])
def test_every_page_that_the_product_names_exists(folder):
    for file in (ROOT / folder).rglob("*"):
        if file.suffix in {".py", ".js", ".json", ".yaml", ".txt"}:
            for path, anchor in re.findall(r"(docs/[\w-]+\.md)#?([\w-]*)", file.read_text()):
                assert_arrives(ROOT / path, anchor)


if __name__ == "__main__":
    SETTINGS_PAGE.write_text(SETTINGS_PAGE.read_text().partition(HEADER)[0] + settings_table())
