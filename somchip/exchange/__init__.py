"""Networks to and from other tools: NIR, stock Lava and pyNCS."""
