"""The page stands alone, tells the truth, and treats users' text as text."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import analyze, cartesian, region, reports

import varoi
from varoi.cli.main import run

MARKUP = "</td></pre><script>document.title='run'</script><img src=x> & $"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.rows, self.texts, self._open = [], [], [], None
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._open = tag
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._open = None

    def handle_data(self, data):
        self.texts.append(data)
        if self._open in ("td", "th"):
            self.rows[-1][-1] += data

    def under(self, heading):
        """The first row of the first table that has this heading."""
        k = next(k for k, row in enumerate(self.rows) if heading in row)
        return dict(zip(self.rows[k], self.rows[k + 1], strict=True))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Two reports, too far apart to meet, and a gross error."""
    folder = tmp_path_factory.mktemp("report")
    region(long_name=MARKUP).to_netcdf(folder / "in.nc")
    table = reports([41, 49, 45], [1, 9, 5], [2.0, -2, 50], station=["a", "b", MARKUP])
    table.assign(**{MARKUP: 1}).to_csv(folder / "in.csv", index=False)
    (folder / "case.toml").write_text(
        'version = 1\nbackground = "in.nc"\nobservations = "in.csv"\nobservation_error = 1\n'
        'qc = true\nreport = "page.html"\noutput = "a.nc"\n'
        "[covariance]\nsigma = 1\nhorizontal = { length_km = 50 }\n"
    )
    assert run(["analyze", str(folder / "case.toml"), "--folds", "loo"]) == 0
    return folder / "page.html"


def test_it_stands_alone_and_text_stays_text(written):
    page = Page(written.read_text("utf-8"))
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    sources = [each[key] for _, each in page.tags for key in ("src", "href") if key in each]
    assert all(source.startswith(("data:image/png", "#")) for source in sources)
    rejected = page.under("status")
    assert (rejected["station"], rejected["value"]) == (MARKUP, "50")


def test_its_scores_are_those_of_the_closed_form(written):
    page = Page(written.read_text("utf-8"))
    fit, withheld = page.under("O−B RMS"), page.under("rmse")
    assert (fit["reports"], fit["O−B RMS"], fit["O−A RMS, in-sample"]) == ("2", "2", "1")
    assert float(fit["σ_o implied"]) == pytest.approx(2**0.5, abs=0.01)
    assert float(withheld["rmse"]) == pytest.approx(np.sqrt((4 + 4 + 2500) / 3), abs=0.05)


def test_its_settings_repeat_the_analysis(written, tmp_path):
    texts = Page(written.read_text("utf-8")).texts
    (tmp_path / "again.toml").write_text(next(t for t in texts if t.startswith("version")), "utf-8")
    assert run(["analyze", str(tmp_path / "again.toml"), "-o", str(tmp_path / "b.nc")]) == 0
    first, second = map(xr.load_dataset, (written.with_name("a.nc"), tmp_path / "b.nc"))
    xr.testing.assert_equal(first, second)


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_shows_it(written, tmp_path):
    """A second page frames it, to ask the browser what it made of the first."""
    shutil.copy(written, tmp_path / "page.html")
    (frame := tmp_path / "frame.html").write_text(
        """<iframe src="page.html" width="700" onload="const d = this.contentDocument;
        document.body.textContent = ['SEEN', d.title, d.scripts.length, d.images.length,
        d.images[0].naturalWidth > 900, d.documentElement.scrollWidth <= 700,
        d.querySelectorAll('h2').length, d.body.innerText.includes('<script>'), ''].join('|')">"""
        "</iframe>"
    )
    flags = """headless disable-gpu disable-quic no-first-run disable-background-networking
        disable-component-update disable-sync allow-file-access-from-files dump-dom"""
    flags = [*flags.split(), "host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"user-data-dir={tmp_path / 'profile'}"]
    command = ["chromium", *(f"--{flag}" for flag in flags), frame.as_uri()]
    shown = subprocess.run(command, capture_output=True, timeout=120, check=True).stdout.decode()
    seen = re.findall(r"SEEN\|(.*)\|", shown)
    assert seen == ["Analysis of t on 11 × 11 nodes|0|1|true|true|6|true"]


def test_a_streamed_record_has_each_slice_and_an_animation(tmp_path):
    times = pd.date_range("2024-05-01", periods=3)
    line = cartesian(x=range(0, 500, 50)).expand_dims(time=times)
    table = pd.DataFrame({"time": times[:2], "x": 100, "t": [2.0, 4.0]})
    with pytest.warns(varoi.InputWarning):  # the last day has no report
        result = analyze(line, table, output=tmp_path / "a.zarr")
    result.to_html(tmp_path / "a.html")
    page = Page((tmp_path / "a.html").read_text("utf-8"))
    by_slice = [row for row in page.rows if row[0].startswith("time 2024")]
    assert [row[-1] for row in by_slice] == ["1", "2"]
    assert any("data:image/gif" in each.get("src", "") for _, each in page.tags)
    assert any("Nothing was withheld" in text for text in page.texts)


def test_it_replaces_no_input_and_a_failure_leaves_the_old_page(tmp_path):
    reports(45, 5).to_csv(source := tmp_path / "reports.html", index=False)
    result, before = analyze(region(), source), source.read_bytes()
    with pytest.raises(varoi.InputError, match="is an input"):
        result.to_html(source)
    with pytest.raises(varoi.InputError, match=r"end it in \.html"):
        result.to_html(tmp_path / "page.nc")
    (old := tmp_path / "old.html").write_text("old")
    with pytest.raises(varoi.InputError, match="cross_validate returns"):
        result.to_html(old, cross_validation=10)
    assert (source.read_bytes(), old.read_text()) == (before, "old")
    assert len(list(tmp_path.iterdir())) == 2
