"""The names in the embedded service's state folder."""

FILE_NAME = "state.sqlite"
UNFINISHED_RESTORE = "unfinished-restore"
"""The subfolder in which a backup is copied and checked, before it becomes the store."""
