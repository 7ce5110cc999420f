"""The pb-bloqs command."""
