import html
import json
import os
import re
import shutil
import subprocess

import pytest
from studies import E_P, SMALL, command, write_config, write_models

MARKUP = "<img src=x onerror=\"document.title='run'\"> & {{ 7*7 }}"
# The page allows no script, so a frame around it looks at what the browser made of it.
FRAME = """<iframe src="report.html" width="420"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document, all = (selector) => [...page.querySelectorAll(selector)];
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.title,
    headings: all("h2").map((heading) => heading.textContent),
    images: all("img").map((image) => image.naturalWidth),
    loaded: all("[src], [href]:not(a)").map((each) => (each.src || each.href).slice(0, 5)),
    links: all("a[href]").map((link) => link.getAttribute("href")),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    text: page.body.textContent,
  });
};
</script>"""


@pytest.mark.browser
def test_the_report_in_chromium(tmp_path):
    family = write_models(tmp_path / "models", 3)
    (tmp_path / "models" / "m0.lp").rename(tmp_path / "models" / f"{MARKUP}.lp")
    (tmp_path / "models" / f"{MARKUP}.txt").touch()
    models = {"name": "models", "instances": family, "node_limit": 20, "step": 1}
    models |= {"scip": {"preset": "bare"}, "cuts": {"candidates": "chvatal_gomory"}}
    swept = {**models, "sweeps": [{**E_P, "name": MARKUP}]}
    race = {"name": "race", "instances": family, "budget": 5}
    command(write_config(tmp_path, SMALL, swept, race, samples=4), "run")

    alone = tmp_path / "alone"
    alone.mkdir()
    shutil.copy(tmp_path / "results" / "report.html", alone)
    (alone / "frame.html").write_text(FRAME)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    )
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or "google-chrome"
    arguments = [*flags.split(), *["--no-sandbox"] * (os.geteuid() == 0)]
    arguments += [f"--user-data-dir={tmp_path / 'profile'}", (alone / "frame.html").as_uri()]
    dom = subprocess.check_output([browser, *arguments], text=True, timeout=120)

    page = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom, re.S)[1]))
    assert page["title"] == "branchtune report"
    assert page["headings"] == ["Tuning", "The figures", "Evidence", "Stopped solves", "Provenance"]
    assert page["loaded"] == ["data:"] * 3
    assert page["links"] == ["small/generalization.pdf", "models/generalization.pdf"]
    assert min(page["images"]) > 1000
    assert page["overflow"] <= 0
    for text in (f"{MARKUP}.lp", f"{MARKUP}.txt"):
        assert text in page["text"]
