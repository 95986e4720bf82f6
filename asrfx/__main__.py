"""`python -m asrfx` is the `asrfx` command."""

from asrfx.cli.main import main

main()
