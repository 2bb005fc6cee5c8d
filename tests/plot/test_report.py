"""report.html, as a real browser shows it."""

import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest
from cases import observed, rod

import fem_inverse as fi
from fem_inverse.errors import Notice
from fem_inverse.plot.pictures import add_pictures

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
MARKUP = '<b id="injected">$\\x$</b> & "quotes"'
# The page allows no script of its own, so a second page frames it and writes down what it sees.
PROBE = """<iframe src="report.html" width="900" onload="
    const page = this.contentDocument;
    document.body.textContent = [
        'images:' + [...page.images].map(image => image.naturalWidth > 0),
        'injected:' + !!page.getElementById('injected'),
        'shown:' + page.getElementById('warnings').innerText.includes('<b id='),
        'first:' + page.body.children[1].id + ',' + page.body.children[2].id,
        'overflow:' + (page.documentElement.scrollWidth > 900),
    ].join(' ')"></iframe>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    result = fi.reconstruct(replace(observed(rod)[0], name=MARKUP, notices=(Notice("ignored-rows", MARKUP),)))
    fi.save_result(result, folder)
    assert add_pictures(result, folder) == []
    return folder


def test_the_page_refers_to_nothing_outside_itself(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"} and "<script" not in page and "url(" not in page
    assert "scikit-fem" in page and "3.25*(1 - exp(-8*t))" in page


@pytest.mark.skipif(BROWSER is None and not os.environ.get("CI"), reason="needs Chromium or Chrome")
def test_a_browser_shows_the_verdict_first_the_pictures_and_users_text_as_text(folder, tmp_path):
    (folder / "probe.html").write_text(PROBE)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-sync",
    ]
    flags += ["--disable-component-update", "--allow-file-access-from-files", f"--user-data-dir={tmp_path}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    seen = subprocess.run(
        [BROWSER, *flags, "--dump-dom", (folder / "probe.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    assert "images:true,true injected:false shown:true first:verdict,warnings overflow:false" in seen.stdout
