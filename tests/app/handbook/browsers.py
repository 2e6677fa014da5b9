"""Chromium and Firefox behind the few calls that the tests need.

Debian has no driver program for Firefox, so both are spoken to in WebDriver BiDi.
"""

import json
import os
import re
import shutil
import subprocess
import tempfile
import time
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path

import websocket

TAB, ENTER = "\ue004", "\ue007"
_SECONDS = 60
_QUIET_FIREFOX = {
    "app.update.enabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.dns.disabled": True,
}


class Browser:
    def __init__(self, socket):
        self._socket, self._ids, self.errors = socket, count(1), []

    def start(self):
        self._context = self.call("browsingContext.create", type="tab")["context"]
        self.call("session.subscribe", events=["log.entryAdded"], contexts=[self._context])
        return self

    def call(self, method, **params):
        id = next(self._ids)
        self._socket.send(json.dumps({"id": id, "method": method, "params": params}))
        while (reply := json.loads(self._socket.recv())).get("id") != id:
            if reply.get("method") == "log.entryAdded":
                self.errors.append(reply["params"]["text"])
        if reply["type"] == "error":
            raise RuntimeError(reply["message"])
        return reply["result"]

    def open(self, url, width=1200):
        viewport = {"width": width, "height": 900}
        self.call("browsingContext.setViewport", context=self._context, viewport=viewport)
        for each in ("about:blank", url):
            self.call("browsingContext.navigate", context=self._context, url=each, wait="complete")
        return self

    def value(self, expression):
        found = self.call(
            "script.evaluate",
            expression=f"JSON.stringify(({expression}) ?? null)",
            target={"context": self._context},
            awaitPromise=False,
        )
        assert found["type"] == "success", found["exceptionDetails"]["text"]
        return json.loads(found["result"]["value"])

    def text(self, selector):
        """As it is shown."""
        return " ".join(self.value(f"document.querySelector({selector!r}).innerText").split())

    def each(self, selector, expression):
        return self.value(f"[...document.querySelectorAll({selector!r})].map(e => {expression})")

    def press(self, keys):
        steps = [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]
        actions = [{"type": "key", "id": "keys", "actions": steps}]
        self.call("input.performActions", context=self._context, actions=actions)

    def tab_to(self, selector):
        for _ in range(80):
            self.press(TAB)
            if self.value(f"document.activeElement.matches({selector!r})"):
                return
        raise AssertionError(f"Tab does not reach {selector}")

    def wait_for(self, end):
        condition = f"location.href.endsWith({end!r}) && document.readyState == 'complete'"
        for _ in range(_SECONDS * 20):
            try:
                if self.value(condition):
                    return
            except RuntimeError:  # the page was leaving
                pass
            time.sleep(0.05)
        raise AssertionError(f"{self.value('location.href')} does not end in {end}")


def _connected(address):
    return closing(
        websocket.create_connection(address, _SECONDS, suppress_origin=True, http_no_proxy=["*"])
    )


@contextmanager
def chromium():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("webSocketUrl", True)
    quiet = "gpu quic background-networking component-update sync".replace(" ", " --disable-")
    for flag in f"--headless --no-first-run --disable-{quiet}".split():
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with (
        webdriver.Chrome(options, service) as driver,
        _connected(driver.caps["webSocketUrl"]) as own,
    ):
        yield Browser(own).start()


@contextmanager
def firefox():
    with tempfile.TemporaryDirectory() as profile:
        lines = (f'user_pref("{k}", {json.dumps(v)});\n' for k, v in _QUIET_FIREFOX.items())
        Path(profile, "user.js").write_text("".join(lines))
        words = ["firefox-esr", "--headless", "--profile", profile, "--remote-debugging-port", "0"]
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
            try:
                address = next(
                    m[0] for line in process.stderr if (m := re.search(r"ws://\S+", line))
                )
                with _connected(f"{address}/session") as socket:
                    (browser := Browser(socket)).call("session.new", capabilities={})
                    yield browser.start()
            finally:
                process.terminate()
