"""The explorer, and a catalog's display for Jupyter, in headless Chromium."""

import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from support.catalogs import TOY, toy_rows, write_catalog

import torusweep as ts
from torusweep.catalogs.schema import Column, Table

MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
#: The places of a canvas's opaque pixels that have a strong colour.
COLOURED = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height), found = [];
  for (let k = 0; k < data.length; k += 4) {
    const rgb = data.slice(k, k + 3);
    if (data[k + 3] > 200 && Math.max(...rgb) - Math.min(...rgb) > 70) found.push(k / 4);
  }
  return [found.length, found[found.length >> 1] % canvas.width, Math.floor(found[found.length >> 1] / canvas.width)];
}"""

pytestmark = pytest.mark.slow

expect.set_options(timeout=200_000)  # a cold cache compiles the model


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not path:
        assert not os.environ.get("TORUSWEEP_REQUIRE_CHROMIUM")
        pytest.skip("there is no chromium on the path")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def page(browser):
    """A page on which any script error, or any request off this machine, fails the test."""
    page = browser.new_page(viewport={"width": 1280, "height": 760})
    faults = []

    def check_request(request):
        if not request.url.startswith("http://127.0.0.1:"):
            faults.append(request)

    page.on("pageerror", faults.append)
    page.on("request", check_request)
    yield page
    page.close()
    assert faults == []


def coloured(page, canvas):
    """How many such pixels there are, and the place of the middle one."""
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.locator(canvas).evaluate(COLOURED)


def apply(page, where):
    page.fill("#where", where)
    page.press("#where", "Enter")


def test_a_torus_is_found_clicked_turned_and_saved(page, serve):
    atlas = ts.open_catalog("l2-quasi-halo")
    page.goto(serve("l2-quasi-halo"))
    expect(page.locator("#count")).to_contain_text(f"{atlas.count('tori'):,} of")
    drawn = page.locator("#scatter").screenshot()
    page.uncheck("#resonances")
    page.wait_for_url("**resonances=false")
    assert coloured(page, "#scatter")[0] > 5000 and page.locator("#scatter").screenshot() != drawn

    apply(page, "jacobbi > 3")
    expect(page.locator("#problem")).to_contain_text("did you mean 'jacobi'")
    apply(page, "torus == 700")
    expect(page.locator("#count")).to_contain_text("1 of")
    expect(page.locator("#problem")).to_be_hidden()
    _, x, y = coloured(page, "#scatter")
    page.click("#scatter", position={"x": x, "y": y})
    expect(page.locator("#legend")).to_contain_text("invariant curve")
    shown = page.locator("#values tr", has=page.get_by_text("jacobi", exact=True)).locator("td").inner_text()
    assert float(shown) == pytest.approx(atlas.row("tori", 700)["jacobi"], abs=1e-9)

    before = coloured(page, "#space")
    page.drag_and_drop(
        "#space", "#space", source_position={"x": 50, "y": 50}, target_position={"x": 150, "y": 90}
    )
    assert before[0] > 100 and coloured(page, "#space") != before
    with page.expect_download() as saved:
        page.get_by_text("Trajectory (CSV)").click()
    assert (
        saved.value.suggested_filename == "torus-700.csv" and "x_km" in saved.value.path().read_text()[:200]
    )
    page.reload()
    expect(page.locator("#title")).to_have_text("torus 700")
    expect(page.locator("#where")).to_have_value("torus == 700")


def test_every_table_opens_and_shows_its_first_row(page, serve):
    atlas = ts.open_catalog("torus-connections")
    page.goto(serve("torus-connections"))
    expect(page.locator("#table")).to_have_value("connections")
    for name, table in atlas.tables.items():
        page.select_option("#table", name)
        expect(page.locator("#count")).to_contain_text(f"of {atlas.count(name):,} rows")
        if atlas.count(name):
            page.fill("#row", "0")
            page.press("#row", "Enter")
            expect(page.locator("#title")).to_have_text(f"{table.dimension.replace('_', ' ')} 0")
            expect(page.locator("#legend")).not_to_contain_text("Integrating")
            assert page.locator("#view").is_visible() == (
                name in ("orbits", "tori", "connections", "near_misses")
            )
        expect(page.locator("#problem")).to_be_hidden()


def test_each_of_200_000_points_can_be_reached(page, serve, tmp_path):
    table = Table("dots", "dot", tuple(Column(name, name) for name in ("omega0", "omega1", "jacobi")))
    x, y = np.indices((500, 400)).reshape(2, -1) + 1.0
    write_catalog(tmp_path / "c", [table], [("dots", {"omega0": x, "omega1": y, "jacobi": x * y})])
    page.goto(serve(tmp_path / "c"))
    expect(page.locator("#count")).to_have_text("200,000 of 200,000 rows")
    assert coloured(page, "#scatter")[0] > 150_000
    page.hover("#scatter", position={"x": 400, "y": 280})
    page.mouse.wheel(0, -2000)
    _, x, y = coloured(page, "#scatter")
    page.click("#scatter", position={"x": x, "y": y})
    expect(page.locator("#title")).to_contain_text("dot ")
    assert coloured(page, "#scatter")[0] < 10_000
    assert np.divmod(int(page.input_value("#row")), 400) == pytest.approx((250, 200), abs=40)


@pytest.fixture
def marked_up(tmp_path):
    rows = toy_rows() | {"hold": np.array([MARKUP] * 4, object)}
    table = Table("dots", "dot", (*TOY.columns, Column("odd", MARKUP, MARKUP)), TOY.ragged)
    batches = [("dots", rows | {"odd": np.array([np.inf, -1, 0, np.nan])})]
    return write_catalog(tmp_path / "<i>c", [table], batches, survey={"description": MARKUP})


def test_text_stays_text_and_odd_numbers_do_no_harm(page, serve, marked_up):
    page.goto(serve(marked_up.path) + "#table=dots&color=hold&y=odd&logy=true&row=1")
    for place in ("#description", "#key", "#values"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(page.locator("#name")).to_have_text("<i>c")
    expect(page.locator("#count")).to_have_text("4 of 4 rows, 0 drawn")
    page.select_option("#color", "odd")
    page.select_option("#scale", "log")
    expect(page.locator("#key")).to_contain_text("no value")
    apply(page, f"'{MARKUP}'")
    expect(page.locator("#problem")).to_contain_text(MARKUP)
    assert page.locator("img, i").count() == 0


def test_the_display_for_jupyter_lists_columns_as_text(page, marked_up):
    page.set_content(marked_up._repr_html_())
    page.get_by_text("4 rows").click()
    expect(page.locator("tr", has_text="periapsis_km")).to_be_visible()
    assert page.inner_text("body").count(MARKUP) == 3 and page.locator("img, i").count() == 0
