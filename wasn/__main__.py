"""`python -m wasn` is the `wasn` command."""

from wasn.cli.main import main

main()
