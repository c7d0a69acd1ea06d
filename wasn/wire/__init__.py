"""What crosses the network: messages, topics, sockets, keys and discovery."""
