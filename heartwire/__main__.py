"""``python -m heartwire``, the same as the ``heartwire`` command."""

from heartwire.cli import main

main()
