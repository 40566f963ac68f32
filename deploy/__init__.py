"""What it takes to run Heartwire outside a test: not part of the installed package."""
