"""Opens pages in headless Chromium, and measures what it shows."""

import html
import json
import os
import re
import shutil
import subprocess

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage"
)
MEASURE = """
onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
    const top = selector => all(selector).map(one => one.getBoundingClientRect().top);
    const closed = {text: page.body.innerText, verdicts: top(".verdict"), values: top(".value")};
    all("details").forEach(one => one.open = true);
    return {
      ...closed,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      tags: [...new Set(all("*").map(one => one.localName))],
      images: all("img").map(one => ({loaded: one.naturalWidth > 0, width: one.width})),
      deadLinks: all("a").filter(one => !page.querySelector(one.getAttribute("href"))).length,
      columns: all("#config .columns > div").map(one => one.getBoundingClientRect().left),
    };
  });
  document.body.textContent = JSON.stringify(found);
};
"""


def measured(folder, pages):
    """For each page's text and the width of its window."""
    frames = (
        f'<iframe width={width} height=800 srcdoc="{html.escape(text)}"></iframe>' for text, width in pages
    )
    path = folder / "frames.html"
    path.write_text(f"<!DOCTYPE html><script>{MEASURE}</script><body>{''.join(frames)}")
    flags = [*FLAGS.split(), f"--user-data-dir={folder / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    done = subprocess.run(
        [CHROMIUM, *flags, "--dump-dom", path.as_uri()], capture_output=True, encoding="utf-8", timeout=300
    )
    assert done.returncode == 0, done.stderr
    return json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout, re.DOTALL)[1]))
