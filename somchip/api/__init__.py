"""One typed function for each command. `somchip` exports them."""
