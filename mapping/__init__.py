"""The compiler: a network goes in, a deployment comes out. One module per stage."""
