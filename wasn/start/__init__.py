"""`wasn start`: runs a fusion, a node and a dashboard as child processes, offers codes, and shows the status."""
