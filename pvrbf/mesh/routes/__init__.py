"""The ways from a source's points or cells to a target's."""
