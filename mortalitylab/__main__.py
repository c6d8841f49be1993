"""`python -m mortalitylab`."""

from mortalitylab.cli.main import main

main()
