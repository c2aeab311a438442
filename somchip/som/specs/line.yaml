# The ring with open ends, for a value that does not wrap.
format: 1
extends: ring
name: line

map: {wrap: false}
encoder: {reach: 0.7}
lateral:
  radius: 5
  schedule: {final: 2.5}
