"""The processes of a live run and the bus between them."""
