"""`wasn start`: the ordinary fusion, node and dashboard as child processes, with the door and a table beside them."""
