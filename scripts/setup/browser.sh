#!/usr/bin/env bash
# Installs Chromium, in which the tests open the HTML report. Nothing else needs it, so only root does this.
set -euo pipefail
here=$(dirname "$0")
. "$here/common.sh"

for name in chromium chromium-browser google-chrome; do
  command -v "$name" >/dev/null && exit 0
done
if ((EUID != 0)) || ! command -v apt-get >/dev/null || ! bash "$here/system-packages.sh" chromium; then
  say "There is no Chromium, so the tests that need a browser will be skipped."
fi
