"""Each stream's signals and events on disk, for review and export.

The node only collects bytes (`recorder`). A process of its own (`keeper`) packs, writes and reads
them, so neither the disk nor a query can hold up an alert.
"""
