"""The explorer's frame time with 200,000 points, in headless Chromium with no graphics card."""

import shutil
import threading
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from playwright.sync_api import sync_playwright

import torusweep as ts
from benchmarks.harness import Result, note
from torusweep.catalogs.schema import Column, Table
from torusweep.catalogs.writer import CatalogWriter
from torusweep.explorer.server import Explorer

PARALLEL = True
POINTS = 200_000
LIMIT_MS = 33.4
_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
_ZOOM = """async canvas => {
  const { x, y } = canvas.getBoundingClientRect(), times = [];
  for (let k = 0; k < 200; k++) {
    const start = performance.now(), deltaY = k % 100 < 50 ? -20 : 20;
    canvas.dispatchEvent(new WheelEvent("wheel", { deltaY, clientX: x + 400, clientY: y + 300 }));
    await new Promise(requestAnimationFrame);
    times.push(performance.now() - start);
  }
  return times;
}"""


def run() -> list[Result]:
    if not (chromium := shutil.which("chromium")):
        note("  skipped: there is no chromium on the path")
        return []
    names = ("omega0", "omega1", "jacobi")
    table = Table("dots", "dot", tuple(Column(name, name) for name in names))
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        with CatalogWriter(Path(folder, "dots"), [table], {}) as writer:
            writer.append("dots", dict(zip(names, np.random.default_rng(0).random((3, POINTS)), strict=True)))
            writer.commit()
        with Explorer(ts.open_catalog(Path(folder, "dots"))) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            page = playwright.chromium.launch(executable_path=chromium, args=_FLAGS).new_page()
            page.goto(server.url)
            page.get_by_text(f"{POINTS:,} of").wait_for()
            median, slow = np.percentile(page.locator("#scatter").evaluate(_ZOOM), [50, 95])
            server.shutdown()
    summary = f"{median:.0f} ms; 19 in 20 within {slow:.0f} ms"
    return [Result(f"Frame of {POINTS:,} points", summary, "30 frames a second", LIMIT_MS / median, 1.0)]
