"""Headless Chromium on a page that is served from loopback, with a script of the test's added to it."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
)


def run_in_browser(page, script):
    """What the script's function body returns, and every path that the browser asked for."""
    probe = f"""<script>const found = (() => {{ {script} }})();
        document.body.innerHTML = "<pre></pre>";
        document.body.firstChild.textContent = JSON.stringify(found);
        </script></body>"""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(page.replace("</body>", probe).encode())

        def log_message(self, *_):
            pass

    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert browser, "Chromium is missing: sudo apt-get install chromium"
    with HTTPServer(("127.0.0.1", 0), Handler) as server, tempfile.TemporaryDirectory() as profile:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        flags = [
            "--headless",
            *QUIET.split(),
            "--disable-sync",
            f"--user-data-dir={profile}",
            "--window-size=1100,900",
        ]
        flags += ["--no-sandbox"] * (os.geteuid() == 0)
        address = f"http://127.0.0.1:{server.server_port}/"
        done = subprocess.run(
            [browser, *flags, "--dump-dom", address], capture_output=True, text=True, timeout=300
        )
        server.shutdown()
    answer = re.search(r"<body><pre>(.*)</pre>", done.stdout, re.DOTALL)
    assert answer, done.stderr[-2000:]
    return json.loads(html.unescape(answer[1])), [path for path in requests if path != "/favicon.ico"]
