"""`python -m tweekmc`."""

from tweekmc.cli.main import main

main()
