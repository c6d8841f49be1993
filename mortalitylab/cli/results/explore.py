"""`mortalitylab explore`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli.terminal import tell


def explore(
    results: Annotated[
        Path, typer.Argument(help="A study file, a results folder, or a file from `share`.")
    ],
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="The port to serve on; by default any free one."),
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Print the address, and do not open it.")
    ] = False,
) -> None:
    """Slice a study's results in a browser, on this machine only."""
    import threading
    import webbrowser

    from mortalitylab.explorer.outline import Outline
    from mortalitylab.explorer.server import listen, make_server
    from mortalitylab.study.history.lookup import warehouse_of
    from mortalitylab.warehouse.reading import opened

    warehouse = warehouse_of(results).absolute()
    with opened(warehouse) as connection:
        Outline(connection).confirm_explorable(warehouse)
    with listen(port) as listener, suppress(KeyboardInterrupt):
        server, address = make_server(warehouse, listener)
        typer.echo(address)
        tell("Anyone on this machine who has that address can see the data. Ctrl-C stops it.")
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        server.run([listener])
