# The ring with open ends, for a value that does not wrap.
format: 1
extends: ring
name: line

map: {wrap: false}
encoder: {reach: 0.8, span: 6.54 ms, power: 1.41}
plastic: {weight: 6.6, tau: 2.74 ms}
learning: {a: 0.0113, b: 0.0187}

# A wide radius orders the map but pulls it in from its ends, so it ends narrower.
lateral:
  radius: 5
  schedule: {final: 3.5}
  excitation: {weight: 4.82}
  inhibition: {weight: 73.3}
