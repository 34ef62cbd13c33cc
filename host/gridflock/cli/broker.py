"""`gridflock broker`"""

import time
from contextlib import closing, suppress
from typing import Annotated

import typer

from gridflock.cli.deployment import ListenOption, TestbedOption


def command(
    listen: ListenOption = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 is any free port.")] = 1883,
    testbed: TestbedOption = None,
) -> None:
    """Run an MQTT broker until Ctrl-C, for this computer only unless --listen is given."""
    from gridflock.mqtt.address import LOOPBACK, listen_address
    from gridflock.mqtt.client import Client
    from gridflock.mqtt.testbeds import load_testbed, path_of_testbed
    from gridflock.runtimes.embedded_broker import EmbeddedBroker

    place = (LOOPBACK, port) if listen is None else listen_address(listen, port)
    stored = load_testbed(testbed)
    guarded = listen is not None
    with (
        suppress(KeyboardInterrupt),
        closing(EmbeddedBroker(*place, stored if guarded else None)) as broker,
    ):
        with closing(Client(broker.address, stored.name)) as client:
            client.wait_until_ready()
        who = "with the testbed's password" if guarded else "for this computer only"
        print(f"Listening on {broker.address}, {who}. Ctrl-C stops.")
        print(f"Join with: --broker {broker.url_from_elsewhere} --testbed {stored.name}")
        print(f"The testbed's file: {path_of_testbed(stored.name)}", flush=True)
        while True:
            time.sleep(0.25)
            for notice in broker.revive():
                typer.echo(f"gridflock: {notice}", err=True)
