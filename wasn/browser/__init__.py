"""A web page as a node: the page, its links, and the door between its WebSocket and the fusion's port for nodes."""
