"""The one pipeline, which runs any task on one instance of a board. Start at `running`."""
