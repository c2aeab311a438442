"""One typed function for each command, which `somchip` exports, and what they share."""
