"""The live system: messages, buses, the worker, the web server and its clients."""
