# The torus with open edges, for two values that do not wrap.
format: 1
extends: torus
name: sheet

map: {wrap: false}
encoder: {reach: 0.5}   # as sharply tuned as on the torus, where no distance is over a half

# A wide radius would pull the map in from its edges, so it ends narrower.
lateral:
  schedule: {final: 3}
