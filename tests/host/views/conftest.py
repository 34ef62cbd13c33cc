import json

import pytest

from gridflock.views.recording.reader import read_recording


@pytest.fixture(scope="session")
def version_1(data):
    """Never made again: every later release must open it as it is."""
    return data / "recordings" / "version-1.jsonl"


@pytest.fixture(scope="session")
def markup():
    return "<img src=x onerror=alert(1)>$x^$ & Süd"


@pytest.fixture
def renamed(version_1, tmp_path):
    """That recording, with a text wherever users' files and devices supply one."""

    def rename(text):
        header, *scans, end = map(json.loads, version_1.read_text().splitlines())
        header["case"]["name"] = header["scenario"]["case"] = text
        header["case"]["buses"]["name"] = [text] * 9
        for scan in scans:
            scan["nodes"] |= {key: [text] * 9 for key in ("name", "board", "error")}
            scan["alarms"] = [text]
            scan["log"] = [{"t_s": 0, "level": "alarm", "text": text}]
        path = tmp_path / "renamed.jsonl"
        path.write_text("".join(json.dumps(line) + "\n" for line in (header, *scans, end)))
        return read_recording(path)

    return rename
