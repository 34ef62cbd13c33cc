"""What a board says on its console, where `gridflock flash` reads it."""

PREFIX = "gridflock: "

WRONG_PASSWORD = "the Wi-Fi network refused the password"
NOT_FOUND = "the Wi-Fi network was not found"
NO_ANSWER = "the Wi-Fi network did not let the board join"
RADIO_FAILED = "the radio failed"
JOINING = "joining the Wi-Fi network"
CONNECTING = "connecting to the broker"
NO_HOST = "no host answers: start a run, or if one is going on, flash the board with its key"


def say(text: str) -> None:
    print(PREFIX + text)
