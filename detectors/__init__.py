"""Signal in, events out. Nothing here does I/O (beyond loading weights) or reads a clock."""
