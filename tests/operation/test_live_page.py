"""The live page, in headless Chromium."""

import re
import shutil
from dataclasses import replace
from http.client import HTTPConnection

import numpy as np
import pytest
from asyncua import ua
from opcua_plant import PATIENCE_S, TYPE, wait_until

from heliobeam import Twin

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# Without these, Chromium calls its maker's servers at every start.
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def page_port(capsys):
    return int(re.search(r"Live page: http://127.0.0.1:(\d+)/", capsys.readouterr().err)[1])


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_page_updates_shows_an_alarm_keeps_names_as_text_and_goes_stale(
    operator, tower, server, small_twin, capsys
):
    from playwright.sync_api import expect, sync_playwright

    field = replace(small_twin.plant.field, ids=("<b>", *small_twin.ids[1:]))
    operator.twin_file = operator.folder / "named.twin"
    Twin.from_plant(replace(small_twin.plant, field=field)).save(operator.twin_file)
    tower.add("read", "stuck", np.arange(9) == 0, TYPE.Boolean)
    tower.add("read", "surface_c", np.linspace(300, 600, 144))
    tower.add("read", "outlet_c", 565.0)
    ages = {"surface_c": "never", "outlet_c": "never"}
    running = operator.start("write=true", "page_port=0", clock_speed=30, max_age_s=ages)
    address = f"http://127.0.0.1:{page_port(capsys)}/"
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE).new_page()
        asked, errors = [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(address)
        expect(page.locator("#clock")).to_contain_text("step")
        expect(page.locator("#clock")).not_to_have_text(page.locator("#clock").inner_text())
        expect(page.locator("#stale")).to_be_hidden()
        expect(page.locator("#figures")).to_contain_text("565 °C")
        expect(page.locator("#heliostats")).to_contain_text("1 stuck: <b>")
        assert page.locator("b").count() == 0
        colours = """id => new Set(document.getElementById(id).getContext('2d')
            .getImageData(0, 0, 300, 200).data).size"""
        for canvas in ("measured", "predicted", "surface", "field"):
            wait_until(lambda canvas=canvas: page.evaluate(colours, canvas) > 20)

        expect(page.locator("#alarms")).not_to_contain_text("missing_outlet_c")
        tower.set("outlet_c", 0.0, status=ua.StatusCodes.BadSensorFailure)
        expect(page.locator("#alarms")).to_contain_text("missing_outlet_c: its status is BadSensor")

        server.go_down()
        try:
            expect(page.locator("#stale")).to_contain_text("STALE")
            expect(page.locator("#alarms")).to_contain_text("link_lost")
        finally:
            server.come_back()
        expect(page.locator("#stale")).to_be_hidden()
        assert running.stop() == 0
        expect(page.locator("#stale")).to_contain_text("heliobeam does not answer")
        assert not errors and all(url.startswith((address, "data:")) for url in asked)


def test_the_page_only_answers_get_and_only_under_a_loopback_name(operator, capsys):
    operator.start("page_port=0")
    port = page_port(capsys)

    def status(method, path, **headers):
        connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)
        connection.request(method, path, headers=headers)
        with connection.getresponse() as response:
            return response.status

    assert status("GET", "/status.json") == 200
    assert status("POST", "/status.json") == 501
    assert status("GET", "/server.py") == 404
    assert status("GET", "/", Host="plant.example") == 403
    assert operator.run("steps=1", f"page_port={port}") == 2
    assert f"cannot be served on 127.0.0.1, port {port}" in capsys.readouterr().err
