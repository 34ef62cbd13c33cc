"""Joining, against stand-ins that have the statuses of a Pico's radio and of an ESP32's."""

import sys
from pathlib import Path

import pytest

from flock_node.boards.console import NOT_FOUND, WRONG_PASSWORD
from gridflock.boards.settings import BoardOptions, make_settings
from gridflock.model.chips import CHIPS
from gridflock.model.errors import InputError
from tests.support.stand_ins import network

RADIOS = ["pico_radio", "esp32_radio"]


@pytest.fixture
def radio(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "network", network)
    monkeypatch.setattr(network, "_country", ["XX"])
    monkeypatch.chdir(tmp_path)

    def start(*scene, **settings):
        from flock_node.boards.wifi import Wifi

        for name in scene:
            Path(name).touch()
        return Wifi({"ssid": network.SSID, "password": network.PASSWORD} | settings)

    return start


def troubles(wifi, seconds):
    """What it says in that time, or until it joins, which adds "joined"."""
    said = []
    for _ in range(2 * seconds):
        text = "joined" if wifi.maintain(500) else wifi.trouble
        said += [text] * bool(text and text not in said)
        if text == "joined":
            break
    return said


@pytest.mark.parametrize("kind", RADIOS)
def test_it_comes_back_after_an_outage(radio, kind):
    wifi = radio(kind)
    assert troubles(wifi, 2) == ["joined"] and wifi.rssi_dbm() == -58
    Path("no_wifi").touch()
    assert troubles(wifi, 40) == [NOT_FOUND] and wifi.rssi_dbm() == 0
    Path("no_wifi").unlink()
    assert troubles(wifi, 20)[-1] == "joined" and not wifi.trouble


@pytest.mark.parametrize("mishaps", ["202 205", "204"])
def test_a_passing_refusal_is_not_called_a_wrong_password(radio, mishaps):
    Path("mishaps").write_text(mishaps)
    assert troubles(radio("esp32_radio"), 15) == ["joined"]


def test_a_picos_passing_failure_is_not_called_a_wrong_password(radio):
    Path("mishaps").write_text("-1")
    said = troubles(radio(), 15)
    assert said[-1] == "joined" and WRONG_PASSWORD not in said


@pytest.mark.parametrize("kind", RADIOS)
def test_a_wrong_password_is_named_within_fifteen_seconds(radio, kind):
    assert troubles(radio(kind, password="guess"), 15) == [WRONG_PASSWORD]


@pytest.mark.parametrize("kind", RADIOS)
def test_a_wpa3_hotspot_is_joined_without_complaint(radio, kind):
    assert troubles(radio(kind, "wpa3"), 10) == ["joined"]


def test_a_pico_sees_channel_13_only_with_a_country(radio, monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_WIFI_PASSWORD", network.PASSWORD)
    assert troubles(radio("channel_13"), 10) == [NOT_FOUND]
    pico = CHIPS["pico-w"]
    first = make_settings(BoardOptions(ssid="lab", country="de", broker="127.0.0.1"), pico, {})
    again = make_settings(BoardOptions(broker="127.0.0.1"), pico, first)
    assert again["wifi"]["country"] == "DE"
    assert troubles(radio(**again["wifi"]), 10) == ["joined"]
    with pytest.raises(InputError, match="two letters"):
        BoardOptions(country="Germany")


def test_a_radio_that_fails_to_start_is_reported_and_tried_again(radio):
    wifi = radio("esp32_radio", "dead_radio")
    assert troubles(wifi, 20) == ["the radio failed: Wifi Unknown Error 0x0101"]
    Path("dead_radio").unlink()
    assert troubles(wifi, 20)[-1] == "joined"
