"""`python -m mortalitylab`."""

from mortalitylab.cli.entry_point import main

main()
