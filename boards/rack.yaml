# Sixty-four mismatched chips. Hypothetical: no such board was built.
format: 1
extends: chip128
name: rack
chips: 64
mapper:
  channels: 64          # wider addresses
  event_rate: 1056 MHz  # one mapper's worth for every four chips
