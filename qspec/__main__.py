"""`python -m qspec`."""

from qspec.cli import main

main()
